"""Measurements for the manual. Speeds are ratios taken within one run: `make bench`."""
