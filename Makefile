PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip install --quiet
PYTEST := -m pytest -q -n auto --dist worksteal
COMPILED := $(shell find robustpen -name '*.pyx' -o -name '*.pxd' -o -name '*.h')
SOURCES := CITATION.cff LICENSE MANIFEST.in README.md pyproject.toml setup.py benchmarks datasets docs robustpen tests

.PHONY: demo test lint docs benchmark sanitize test-oldest clean

demo: $(VENV)/.built
	@$(BIN)/python -c 'import robustpen as rp; df = rp.datasets.load_boston(); \
	print(rp.HuberLasso.from_formula("medv ~ .", df).fit().summary())'

# The solvers run again with the portable kernels, and the kernels again without AVX-512.
test: $(VENV)/.built $(VENV)/.test
	$(BIN)/python $(PYTEST)
	ROBUSTPEN_SIMD=0 $(BIN)/python $(PYTEST) tests/solvers -k "not highs"
	ROBUSTPEN_SIMD=256 $(BIN)/python $(PYTEST) tests/solvers/test_kernels.py

# The docstring check imports the package, so it needs the compiled modules.
lint: $(VENV)/.built $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	PATH="$(abspath $(BIN)):$$PATH" cython-lint $(filter-out %.h,$(COMPILED))
	$(BIN)/mypy
	$(BIN)/python docs/check_docstrings.py

docs: $(VENV)/.built $(VENV)/.docs
	$(BIN)/sphinx-build -q -W --keep-going docs build/site
	@echo "The manual is in build/site/index.html"

benchmark: $(VENV)/.built
	$(BIN)/python -m benchmarks.speed

# $(call fresh_copy,FOLDER): the sources without anything built, so that the usual build stays.
fresh_copy = rm -rf $(1) && mkdir -p $(1) && tar -c --exclude='*.so' $(SOURCES) | tar -x -C $(1)

# The tests on kernels built with bounds checks and AddressSanitizer (GCC on Linux).
sanitize: $(VENV)/.test
	$(call fresh_copy,build/sanitize)
	cd build/sanitize && ROBUSTPEN_SANITIZE=1 $(abspath $(BIN))/python setup.py -q build_ext --inplace
	cd build/sanitize && PYTHONPATH=. ASAN_OPTIONS=detect_leaks=0:allocator_may_return_null=1 \
	LD_PRELOAD="$$(gcc -print-file-name=libasan.so) $$(gcc -print-file-name=libstdc++.so.6)" \
	$(abspath $(BIN))/python $(PYTEST)

# The tests on the oldest version of each dependency and extra that pyproject.toml allows (Python 3.10 to 3.12).
test-oldest:
	$(call fresh_copy,build/oldest)
	sed -nE '/^dependencies/,/^test/s/.*"([a-z-]+)(\[.*\])?>=([0-9.]+)".*/\1==\3/p' pyproject.toml > build/oldest/pins.txt
	$(PYTHON) -m venv build/oldest/.venv
	cd build/oldest && .venv/bin/python -m pip install --quiet -c pins.txt -e '.[test]'
	cd build/oldest && .venv/bin/python $(PYTEST)

clean:
	rm -rf build dist $(VENV) *.egg-info
	find robustpen -name '*.so' -delete

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	@echo "Installing the dependencies and compiling; the first time this takes a few minutes."
	$(PIP) 'setuptools>=77' 'Cython>=3.1' scipy
	$(PIP) --no-build-isolation -e .
	@touch $@ $(VENV)/.built

$(VENV)/.built: $(VENV)/.installed setup.py $(COMPILED)
	@[ -z "$$(find $^ -newer $@ 2>&1)" ] || $(BIN)/python setup.py -q build_ext --inplace
	@touch $@

# The requirements of one extra, read from the installed package so that it is not built again.
$(VENV)/.test $(VENV)/.lint $(VENV)/.docs: $(VENV)/.%: $(VENV)/.installed
	$(BIN)/python -c 'from importlib.metadata import requires; \
	print(*(r.split(";")[0] for r in requires("robustpen") if r.endswith("\"$*\"")), sep="\n")' > $@.txt
	$(PIP) -r $@.txt
	@touch $@
