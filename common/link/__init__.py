"""The paper's equations for one link. The compiled functions write their results into arrays that they are given."""
