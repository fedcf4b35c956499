"""The scenario: its keys, its checks and its file."""
