"""What XLA is told about the particles' programs on a CPU."""

from pba_hydro.harness.compiling import QUICK

# Every kernel works on a block that fits in one core's cache, and handing it to another thread costs more
# than it saves.
FAST_TO_RUN = {"xla_cpu_multi_thread_eigen": False}
# A small gas spends its time starting tiny kernels, so each of its loops is made into one.
WHOLE_LOOPS = {
    **FAST_TO_RUN,
    "xla_cpu_use_fusion_emitters": False,
}
# Less than half the time to compile. A spatial step then takes a quarter longer.
FAST_TO_COMPILE = {**WHOLE_LOOPS, **QUICK}
