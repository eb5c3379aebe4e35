"""What every run needs and no physics: argument checks, the driver, output, memory, processes, compilation.

This is all that `dsmc` imports from `pba_hydro`.
"""
