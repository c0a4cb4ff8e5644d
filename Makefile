PYTHON ?= python3

# Compiling every installed module takes a minute, so each is compiled when it is first used.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: build test test-layers test-oldest test-sanitized demo docs bench

PYTEST = -m pytest -q -n auto --maxprocesses 4 --dist loadfile
COPIED = README.md benchmarks docs examples hpe_model mkdocs.yml pyproject.toml setup.py solvers tests
PIP = -m pip install --quiet --no-compile --disable-pip-version-check

test: build .venv-test/ready
	.venv-test/bin/ruff check .
	.venv-test/bin/ruff format --check .
	.venv-test/bin/mypy
	OPENBLAS_NUM_THREADS=1 .venv-test/bin/python $(PYTEST)

test-layers: build .venv-layers/ready
	OPENBLAS_NUM_THREADS=1 .venv-layers/bin/python -m pytest -q tests/layers

# CVXPY 1.9.0 finds the shape of a sum by summing uninitialised memory, which now and then makes NumPy warn.
test-oldest: build .venv-oldest/ready
	OPENBLAS_NUM_THREADS=1 .venv-oldest/bin/python $(PYTEST) -W ignore::RuntimeWarning:numpy._core.fromnumeric

# The compiled modules use raw pointers, so AddressSanitizer is their bounds check. It needs GCC on Linux.
# They are built in a copy, so that the ordinary ones stay. `make test-sanitized TESTS=tests/linalg` runs a part.
test-sanitized: .venv-test/ready
	mkdir -p build/sanitized
	cd build/sanitized && rm -rf $(COPIED)
	tar -c --exclude '*.so' --exclude __pycache__ $(COPIED) | tar -x -C build/sanitized
	cd build/sanitized && HPE_SANITIZE=1 ../../.venv-build/bin/python setup.py --quiet build_ext --inplace
	cd build/sanitized && PYTHONPATH="$$PWD:$$PWD/solvers" PYTHONMALLOC=malloc OPENBLAS_NUM_THREADS=1 \
		LD_PRELOAD="$$(gcc -print-file-name=libasan.so) $$(gcc -print-file-name=libstdc++.so.6)" \
		ASAN_OPTIONS=detect_leaks=0:allocator_may_return_null=1 UBSAN_OPTIONS=print_stacktrace=1 \
		../../.venv-test/bin/python -m pytest -q --capture=sys $(TESTS)

demo: build .venv-demo/ready
	.venv-demo/bin/python examples/demo.py

docs: build .venv-docs/ready
	.venv-docs/bin/python -m mkdocs build --strict
	@echo "Open site/index.html in a browser."

bench: build .venv-bench/ready
	.venv-bench/bin/python benchmarks/run.py

# The compiled modules lie beside their sources and serve every environment. Only those that have changed are built.
build: .venv-build/ready
	.venv-build/bin/python setup.py --quiet build_ext --inplace

# The build's own environment, with a compiler if setup.py finds none, and the editable wheel that the others install.
.venv-build/ready: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit("Python 3.11 or later is needed: run make PYTHON=python3.12, say." if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv .venv-build
	.venv-build/bin/python $(PIP) $$($(PYTHON) -c 'import tomllib; print(*tomllib.load(open("$<", "rb"))["build-system"]["requires"])')
	.venv-build/bin/python $(PIP) pip $$(.venv-build/bin/python -B -c 'import setup; print(*setup.compiler_requirement())')
	rm -rf .venv-build/wheel
	.venv-build/bin/python -c 'from setuptools import build_meta; build_meta.build_editable(".venv-build/wheel")' \
		> .venv-build/log 2>&1 || { tail -n 20 .venv-build/log; exit 1; }
	touch $@

# Each lower bound in the dependencies of pyproject.toml becomes an exact version.
.venv-oldest/ready: .venv-build/ready
	.venv-build/bin/python -m venv .venv-oldest
	.venv-oldest/bin/python -c 'import tomllib; print(*tomllib.load(open("pyproject.toml", "rb"))["project"]["dependencies"], sep="\n")' \
		| sed 's/>=/==/' > .venv-oldest/constraints.txt
	$(call install,test,--constraint .venv-oldest/constraints.txt)

# The layers solve on the CPU. Where pip is set up to find PyTorch's CPU build of this version, it spares gigabytes.
TORCH ?= torch==2.13.0
.venv-layers/ready: .venv-build/ready
	.venv-build/bin/python -m venv .venv-layers
	$(call install,layers,'$(TORCH)')

# One environment for each extra of pyproject.toml.
.PRECIOUS: .venv-%/ready
.venv-%/ready: .venv-build/ready
	.venv-build/bin/python -m venv .venv-$*
	$(call install,$*)

# The version stays the same when the dependencies change, so pip would keep the old wheel unless it is forced.
define install
$(@D)/bin/python $(PIP) --force-reinstall --no-deps .venv-build/wheel/*.whl
$(@D)/bin/python $(PIP) $(2) "$$(echo .venv-build/wheel/*.whl)[$(1)]"
touch $@
endef
