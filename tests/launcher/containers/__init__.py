"""Support for test_containers.py."""
