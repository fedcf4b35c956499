"""Real IP packets through the cell: the devices, the bridge to the queues, and what a replay needs."""
