"""What differs from host to host: clocks, signals, time limits and text files."""
