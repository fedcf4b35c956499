"""What docker-compose.yml gives the nodes as their plug-in when COGRELAY_PLUGIN is not set."""

SCHEMES: dict[str, object] = {}
