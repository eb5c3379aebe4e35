"""What is known without a grid: the gas, its cooling state and its linear modes."""
