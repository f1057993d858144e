"""What the coordinator knows of each loss. Their formulas are in the kernels' folder of the same name."""
