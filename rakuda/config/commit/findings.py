"""The earlier name of `problems`."""

from rakuda.config.commit.problems import Problems as Findings
from rakuda.config.commit.problems import clash, nothing_to_replace, pick, places, times

__all__ = ["Findings", "clash", "nothing_to_replace", "pick", "places", "times"]
