"""From the flags of `detect` to a model and settings, and then to a runner for each source."""

import inspect
from contextlib import ExitStack
from dataclasses import fields, replace

from cdm_smc.analysis.outlook.ask import check_model
from cdm_smc.checkpoint.files import stored_filter
from cdm_smc.checkpoint.run import RunCheckpoint
from cdm_smc.cli.flags import Flags, keywords, size_columns
from cdm_smc.cli.limits import LimitWatch
from cdm_smc.cli.terminal import note
from cdm_smc.detection.series import channels_per_series
from cdm_smc.detection.settings import Settings
from cdm_smc.filters import choose_filter
from cdm_smc.filters.guided import Guided
from cdm_smc.fleet.calibration import Calibrator
from cdm_smc.fleet.runner import Runner
from cdm_smc.io.cells import Notify
from cdm_smc.io.formats.choice import is_live
from cdm_smc.io.options import ReadOptions
from cdm_smc.io.source import Source
from cdm_smc.kernel.choice import has_own_density
from cdm_smc.model.loading import find_model, load_model
from cdm_smc.support.errors import InputError, whole_number
from cdm_smc.support.notes import Notes
from cdm_smc.support.parallel import threaded_map, workers


class Job:
    """What is to be done with each source. Making it checks the flags."""

    def __init__(self, flags: Flags) -> None:
        self.flags, self.several_files = flags, len(flags["files"]) > 1
        workers(flags["jobs"])
        self.watch = LimitWatch(flags)
        self._every = flags["false_alarm_every"]
        if flags["threshold"] is not None and self._every is not None:
            raise InputError("Give either --threshold or --false-alarm-every.")
        found, self._keywords = find_model(flags["model"]), keywords(flags)
        takes_hertz = isinstance(found, type) and "hertz" in inspect.signature(found).parameters
        #: The model's class, if it has to be made anew for each source's sampling rate.
        self._by_rate = found if takes_hertz and "hertz" not in self._keywords else None
        # Until a source has given its rate, any will do to check the other flags.
        self._model = load_model(found, **self._keywords | ({"hertz": 256} if self._by_rate else {}))
        options = {field.name: flags[field.name] for field in fields(Settings) if flags[field.name] is not None}
        if not flags["covariates"]:
            flags["covariates"] = size_columns(self._model)
        options["filter"] = choose_filter(flags["filter"], self._model, flags["n_particles"], Notes(note))
        options["covariates"] = len(flags["covariates"])
        if not flags["filter"] and flags["checkpoint"] and has_own_density(self._model.process):
            # An earlier release chose guided for such a model, and its checkpoint goes on with that.
            options["filter"] = Guided if stored_filter(flags["checkpoint"]) == "guided" else options["filter"]
        options["time"] = True  # Each source says whether it has times.
        self.settings = Settings(**options)
        if self._every is not None:
            whole_number("--false-alarm-every", self._every, 10 * self.settings.downsample)
            if not (self._model.channels is None or self.settings.train or flags["checkpoint"] or self._by_rate):
                calibrator = Calibrator(self._model, self._every, flags["jobs"], Notes(note))
                threshold = calibrator.simulated(self.settings, self._model.process.channels)
                self.settings, self._every = (
                    replace(self.settings, threshold=threshold),
                    None,
                )  # It serves every source.

    def open(self, name: str, path: str, notify: Notify, stack: ExitStack, keep_rows: bool) -> Runner:
        """Open the source at `path`, which messages call `name`, and any checkpoint. `stack` closes them."""
        flags, model, source, checkpoint = self.flags, self._model, None, None
        options = replace(ReadOptions.of(flags), growing=bool(flags["checkpoint"]) and not is_live(path))
        if self._by_rate:
            source = Source(path, options, notify, stack, name)
            model = load_model(self._by_rate, **self._keywords, hertz=(hertz := source.hertz()))
            source.notify("hertz", f"its times give {hertz:g} values a second.")
        if flags["checkpoint"]:
            checkpoint = RunCheckpoint(flags["checkpoint"], model, self.settings, self._every)
            options, model = checkpoint.read_options(options), checkpoint.model
        source = source or Source(path, options, notify, stack, name)
        settings = self.settings.for_series(bool(source.parser.times), None)
        channels = channels_per_series(model, len(source.columns) - settings.covariates)
        if self.watch.limits:
            check_model(model.for_channels(channels), channels, self.watch.limits)
            self.watch.check(source)
        calibrator = Calibrator(model, self._every, flags["jobs"], source.notify) if self._every else None
        if calibrator and not settings.train and not (checkpoint and checkpoint.stored):
            settings = replace(settings, threshold=calibrator.simulated(settings, channels))
        return Runner(
            source,
            model,
            settings,
            checkpoint=checkpoint,
            calibrator=calibrator,
            map_series=stack.enter_context(threaded_map(settings.filter, 1 if self.several_files else flags["jobs"])),
            limits=self.watch.limits,
            every_row=bool(flags["output"]),
            keep_rows=keep_rows,
            measure_moves=flags["incidents"],
        )
