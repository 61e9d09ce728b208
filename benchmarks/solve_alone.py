"""Times a case's modes from a finished mesh to the result: solve_alone.py CASE."""

import sys
import time

import qnm_fenicsx as qnm

model = qnm.read_case(sys.argv[1]).model()
model.size()
start = time.perf_counter()
model.modes()
if model.comm.rank == 0:
    print(time.perf_counter() - start)
