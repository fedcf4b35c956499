"""The launcher's part of `cogrelay live`: the namespaces, and what the user sees."""
