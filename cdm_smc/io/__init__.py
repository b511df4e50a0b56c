"""ReadOptions series from files and streams: bytes → lines → cells → numbers and times → steps."""
