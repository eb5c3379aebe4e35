"""What every long run needs and no physics: devices, memory, progress and checkpoints.

`pba_hydro.runs` uses these too. They live here because `dsmc` may import nothing from `pba_hydro`.
"""
