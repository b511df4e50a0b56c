"""The picture of a comparison of filters."""

import pandas as pd
import seaborn as sns

from cdm_smc.plots.style import Picture, styled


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
    return figure
