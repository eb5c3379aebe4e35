"""What XLA is told about the particles' programs on a CPU."""

from dsmc.harness.compiling import QUICK

# Every kernel works on a block that fits in one core's cache, and handing it to another thread costs more
# than it saves.
FAST_TO_RUN = {"xla_cpu_multi_thread_eigen": False}
# A third less time to compile. A spatial step then takes 12% longer, and a uniform one 70%.
FAST_TO_COMPILE = {**FAST_TO_RUN, **QUICK}
