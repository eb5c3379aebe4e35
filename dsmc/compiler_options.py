"""What XLA is told about the particles' programs on a CPU."""

from pba_hydro.harness.compiling import KEEP_BARRIERS, QUICK

# Every kernel works on a block that fits in one core's cache, and handing it to another thread costs more
# than it saves.
FAST_TO_RUN = {**KEEP_BARRIERS, "xla_cpu_multi_thread_eigen": False}
# For a program that spends longer in the compiler than running.
FAST_TO_COMPILE = {**FAST_TO_RUN, **QUICK}
# XLA makes a loop over a few hundred bytes into one kernel, and aborts the process if that holds a barrier.
# Other loops need that pass, and run six times slower without it.
FOR_A_HANDFUL = {
    **FAST_TO_COMPILE,
    "xla_disable_hlo_passes": KEEP_BARRIERS["xla_disable_hlo_passes"] + ",small-while-loop-hoisting",
}
