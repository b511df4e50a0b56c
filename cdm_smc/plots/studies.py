"""The pictures of a diagnosis, of learnt parameters, and of a comparison of filters."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import seaborn as sns

from cdm_smc.analysis.diagnosis import autocorrelation
from cdm_smc.plots.style import PALETTE, Picture, literal, styled
from cdm_smc.support.arrays import Array

_BAND = {"color": "0.85", "linewidth": 0, "label": "the model's own"}


def plot_diagnosis(errors: Array, simulated: Sequence[Array]) -> Picture:
    levels, lags = np.linspace(0.005, 0.995, 100), np.arange(1, min(20, len(errors) // 3) + 1)
    quantiles = np.array([np.quantile(one, levels) for one in simulated])
    correlations = np.array([autocorrelation(one, len(lags)) for one in simulated])
    with styled():
        figure = Picture(figsize=(10, 3), layout="constrained")
        course, sizes, lagged = figure.subplots(1, 3)
        course.axhspan(*quantiles.mean(axis=0)[[2, -3]], **_BAND)  # type: ignore[arg-type, misc]
        course.plot(errors, ".", color=PALETTE[0], markersize=2)
        course.set(xlabel="forecast", ylabel="error, in sd")
        sizes.fill_between(quantiles.mean(axis=0), quantiles.min(axis=0), quantiles.max(axis=0), **_BAND)  # type: ignore[arg-type]
        sizes.plot(quantiles.mean(axis=0), np.quantile(errors, levels), color=PALETTE[0], label="the data")
        sizes.set(xlabel="expected quantile", ylabel="quantile of the errors")
        sizes.legend()
        lagged.fill_between(lags, correlations.min(axis=0), correlations.max(axis=0), **_BAND)  # type: ignore[arg-type]
        lagged.plot(lags, autocorrelation(errors, len(lags)), "o-", color=PALETTE[0], markersize=3)
        lagged.set(xlabel="lag", ylabel="autocorrelation", xticks=lags[::3])
    return figure


def plot_learnt(draws: Array, names: Sequence[str]) -> Picture:
    with styled():
        figure = Picture(figsize=(9, 1.9 * len(names) + 0.4), layout="constrained")
        rows = figure.subplots(len(names), 2, squeeze=False, sharey="row", width_ratios=(3, 1))
        for i, (trace, density) in enumerate(rows):
            for number, chain in enumerate(draws[..., i]):
                trace.plot(chain, linewidth=0.6, color=PALETTE[number % len(PALETTE)])
            density.hist(draws[..., i].ravel(), 30, orientation="horizontal", color="0.6")
            trace.set(ylabel=literal(names[i]), xlabel="draw" if i == len(names) - 1 else "")
            density.set_xticks([])
    return figure


def plot_comparison(runs: pd.DataFrame, summary: pd.DataFrame) -> Picture:
    runs = runs.assign(run=runs["filter"] + ", " + runs["particles"].map("{:,}".format))
    colours = {"hue": "filter", "palette": "colorblind"}
    with styled():
        figure = Picture(figsize=(10, 4.5 + 0.25 * len(summary)), layout="constrained")
        above, below = figure.subfigures(2, 1, squeeze=False, height_ratios=(3.4, 1.1 + 0.25 * len(summary)))[:, 0]
        axes = above.subplots()
        floored = summary.assign(log_z_rmse=summary["log_z_rmse"].clip(lower=1e-12))
        sns.lineplot(floored, x="seconds", y="log_z_rmse", marker="o", markersize=7, errorbar=None, ax=axes, **colours)
        for row in floored.itertuples():
            axes.annotate(f" {row.particles:,}", (row.seconds, row.log_z_rmse), fontsize=8, va="bottom")
        axes.set(xscale="log", yscale="log", xlabel="seconds a run (labels: particles)", ylabel="RMSE of log Z")
        sns.move_legend(axes, "center left", bbox_to_anchor=(1, 0.5))
        labels = {"first_alarm": "first alarm (row)", "log_likelihood": "log-likelihood", "ess": "mean ESS"}
        for axes, (column, label) in zip(below.subplots(1, 3, sharey=True), labels.items(), strict=True):
            sns.scatterplot(runs, x=column, y="run", alpha=0.5, linewidth=0, legend=False, ax=axes, **colours)
            axes.set(xlabel=label, ylabel="", xscale="log" if column == "ess" else "linear")
            axes.tick_params(axis="x", which="minor", labelbottom=False)
            if column != "ess":  # The runs differ little, so the labels have many digits.
                axes.locator_params(axis="x", nbins=3)
    return figure
