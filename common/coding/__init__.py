"""Reports and grants as quantized numbers that are packed into bits. docs/signalling.md gives the formats.

Importing one of these modules adds kernels to compile, so only a cell that needs them imports them.
"""
