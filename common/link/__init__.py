"""The paper's equations for one link, a function each. Those that are compiled fill an array that they are given."""
