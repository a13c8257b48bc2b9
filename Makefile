# Each target sets up its own environment under .venv/: on the sourced ROS 2, or else on pinned wheels.

PYTHON ?= python3
RUN = $(PYTHON) scripts/environment.py
DEV = $(RUN) --dev
PYTEST = OPENBLAS_NUM_THREADS=1 $(DEV) python -m pytest -n 2 --dist loadfile
# `make bounds` runs these with every index of the compiled code checked.
FILTER_TESTS = test/models test/filter test/core/test_jit.py test/estimation/test_estimator.py test/estimation/test_run.py

export ROS_AUTOMATIC_DISCOVERY_RANGE = LOCALHOST

.PHONY: help demo test indication bounds lint matrix soak live-soak bench consistency silent ablation sound missions vehicles commands forced spreading reacquiring heading invariants closed_loop unaided unharmed paper clean
.NOTPARALLEL:

help:
	@echo "make demo         the estimator follows a simulated body; options go in ARGS='...'"
	@echo "make test         lint, then the tests on two workers; pytest's options go in ARGS='...'"
	@echo "make indication   renews the stored figures that show what a change moves"
	@echo "make bounds       the filter's tests, with every index of the compiled code checked"
	@echo "make lint         ruff, mypy and the import layers"
	@echo "make matrix       a smoke set on each platform; ARGS names entries, and --full runs every test"
	@echo "make soak         simulated hours of faults through Estimator; options go in ARGS='...'"
	@echo "make live-soak    minutes of faults through the nodes; options go in ARGS='...'"
	@echo "make bench        the benchmarks; options go in ARGS='...'"
	@echo "make consistency  is the covariance honest? 200 runs of each scenario; see ARGS=--help"
	@echo "make silent       is it silently wrong? A random fault in 500 simulated and 200 real runs; see ARGS=--help"
	@echo "make ablation     what does each rule and constant of the monitors earn? See ARGS=--help"
	@echo "make sound        is anything advised on real recordings whose sensors are sound?"
	@echo "make missions     satellites and air bearings against their targets; ARGS picks some by name"
	@echo "make vehicles     vehicles that are tuned and then blinded, against their targets"
	@echo "make commands     commands as robots publish them, underwater bodies and telemetry, tuned with no file"
	@echo "make forced       EOM and the EKF under torques that depend on the state, against Monte Carlo"
	@echo "make spreading    is a mixture's density true, up to a uniform attitude? Against Monte Carlo"
	@echo "make reacquiring  is a body found again from a wide start or a long outage? 600 runs"
	@echo "make heading      does a GNSS velocity find the heading from a uniform start? 100 runs"
	@echo "make invariants   finite, positive, physical and continuous? 500 random robots, or ARGS='RUNS FIRST_SEED'"
	@echo "make closed_loop  a controller holds a simulated ROV on our output through an outage, on 20 seeds"
	@echo "make unaided      tune and init with no parameter file, against their targets"
	@echo "make unharmed     the tilt with tune's file against init's, on real vehicles; ARGS names folders of them"
	@echo "make paper        the paper's experiment at full size, in some minutes"
	@echo "make clean        removes the environments and the caches"

demo:
	@$(RUN) cotangent demo $(ARGS)

# Byte code first: where PYTHONDONTWRITEBYTECODE is set, each process of the tests would compile the source anew.
test: lint
	$(DEV) python -m compileall -q cotangent_estimator
	$(DEV) cotangent compile
	$(PYTEST) $(ARGS)

indication:
	@$(DEV) python -m scenarios.indication

bounds:
	NUMBA_BOUNDSCHECK=1 $(DEV) cotangent compile
	NUMBA_BOUNDSCHECK=1 $(PYTEST) $(FILTER_TESTS)

lint:
	$(DEV) python -m ruff check .
	$(DEV) python -m mypy
	$(DEV) lint-imports

matrix:
	@$(PYTHON) scripts/matrix.py $(ARGS)

soak:
	@$(RUN) python -m benchmarks.soak.simulated $(ARGS)

live-soak:
	@$(RUN) python -m benchmarks.soak.live $(ARGS)

bench:
	@$(DEV) python -m benchmarks $(ARGS)

consistency silent ablation sound missions vehicles commands forced spreading reacquiring heading invariants closed_loop unaided unharmed paper:
	@$(DEV) python -m benchmarks.accuracy.$@ $(ARGS)

clean:
	rm -rf .venv *.egg-info .hypothesis .grimp_cache .import_linter_cache .mypy_cache .pytest_cache .ruff_cache
