"""What `--incidents` prints."""

from collections.abc import Sequence
from typing import Any

from cdm_smc.analysis.incidents.incident import Incident, incidents_of
from cdm_smc.analysis.incidents.moves import Move
from cdm_smc.cli.console import Console
from cdm_smc.fleet.series import alarm_fields
from cdm_smc.support.text import counted


def print_incidents(moves: Sequence[Move], console: Console, as_json: bool) -> str:
    """Print each incident as a sentence or a line of JSON. Return the sentence that counts them."""
    incidents = incidents_of(moves)
    for number, incident in enumerate(incidents, 1):
        console.result_line(console.as_line(_record(number, incident)) if as_json else f"Incident {number}. {incident}")
    summary = f"{counted(len(incidents), 'incident')}." if incidents else "No incident."
    if left := len(moves) - sum(len(incident.alarms) for incident in incidents):
        summary += f" Left out: {counted(left, 'alarm')} that proved false, or only ended an earlier run's change."
    return summary


def _record(number: int, incident: Incident) -> dict[str, Any]:
    names: list[Any] = incident.series
    alarm_names: list[Any] = incident.alarm_series
    return {
        "incident": number,
        "onset": incident.onset,
        "onset_time": incident.onset_time,
        "sentence": incident.sentence,
        "series": [
            name.identity | {"change": change, "size": size}
            for name, change, size in zip(names, incident.changes, incident.sizes, strict=True)
        ],
        "alarms": [
            name.identity | alarm_fields(alarm, name.channels)
            for name, alarm in zip(alarm_names, incident.alarms, strict=True)
        ],
    }
