# SPDX-License-Identifier: GPL-2.0

KDIR ?= /lib/modules/$(shell uname -r)/build
PREFIX ?= /usr/local

MAKEFLAGS += --no-print-directory

# A check that ignored a variable would pass, and seem to have checked what that named.
guests := KERNEL KERNEL_SOURCE CC CFLAGS
uses.demo := $(guests)
uses.test := $(guests) SEED
uses.test-all := $(guests) SEED
uses.kunit := $(guests)
uses.bench := $(guests)
uses.check-locking := DIR RUN KERNEL KERNEL_SOURCE
uses.explore := ARGS
uses.lab := LESSON KERNEL_SOURCE CC CFLAGS
uses.coverage := KERNEL_SOURCE CC CFLAGS SEED
uses.lint := KERNEL_SOURCE
uses.compile_commands.json := KDIR KERNEL_SOURCE

goals := $(or $(MAKECMDGOALS),all)
given := $(foreach name,$(.VARIABLES),$(if $(filter command,$(origin $(name))),$(name)))
used := $(foreach goal,$(goals),$(uses.$(goal))) SOCKLOCK_% XDG_CACHE_HOME TMPDIR PATH SHELL MAKE%
unused := $(filter-out $(used),$(given))
# The other targets pass any variable on, to Kbuild for one. Only our own are mistakes there.
ifneq ($(strip $(foreach goal,$(goals),$(if $(uses.$(goal)),,$(goal)))),)
unused := $(filter DIR RUN LESSON ARGS KERNEL,$(unused))
endif
complaint = "make $(goals)" does not use $(unused:%=%=); "make help" says what each target takes
ifneq ($(unused),)
# A calling make hands down its own variables too.
$(if $(filter 0,$(MAKELEVEL)),$(error $(complaint)),$(warning $(complaint)))
endif

# These are the user's text. Make would expand a $ in them as it exported them.
$(foreach name,DIR RUN LESSON,$(if $(filter command,$(origin $(name))), \
	$(eval override $(name) := $$(value $(name)))$(eval export $(name))))

all: ## Build socklock.ko for the running kernel, or for KDIR=
	@test -e "$(KDIR)/Makefile" || { echo "No kernel headers in $(KDIR). Install the package" \
		"$$(scripts/headers-package), or say where they are with KDIR=." >&2; exit 1; }
ifeq ($(word 2,$(CURDIR)),)
	MAKE="$(MAKE)" scripts/kbuild "$(KDIR)" M="$(CURDIR)" modules
else # Kbuild cannot work in a path with a space, so it gets a copy.
	copy=$$(mktemp -d) && trap 'rm -rf "$$copy"' EXIT && cp -r Kbuild module "$$copy" && \
		MAKE="$(MAKE)" scripts/kbuild "$(KDIR)" M="$$copy" modules && \
		cp "$$copy"/*.ko "$$copy"/Module.symvers .
endif

demo: ## Watch the lock work, in QEMU; KERNEL=DIR boots a kernel of your own
	@scripts/demo

test: ## Models, KUnit and the selftests, in QEMU; KERNEL=DIR uses a kernel of your own
	@scripts/deps vm
	@scripts/run-tests

test-all: ## The same on every supported kernel, with the long tests and the lab
	@scripts/deps vm
	@scripts/run-tests --all

kunit: ## Only the KUnit suites, in QEMU
	@scripts/deps vm
	@scripts/run-tests kunit

explore: ## Run the real lock under every schedule, or up to a bound; ARGS= goes to the explorer
	@selftests/explore/run $(ARGS)

check-locking: ## Check the socket locking of your own module, in DIR=; RUN= is its test
	@scripts/check-locking $${RUN:+--run "$$RUN"} $${DIR:+"$$DIR"}

lab: ## Remove each guard and see what breaks; LESSON=name runs one
	@scripts/deps vm test
	@selftests/lab/run $${LESSON:+"$$LESSON"}

bench: ## Measure beside Linux's own lock and TCP
	@scripts/deps vm bench
	@scripts/bench

coverage: ## Line and branch coverage of the module under the tests
	@scripts/deps vm
	@scripts/coverage

lint: ## checkpatch, kernel-doc, W=1, sparse, shellcheck, flake8, mypy and Sphinx
	@scripts/lint

selftests: ## Build the test programs, for selftests/run on a VM of your own
	@scripts/deps vm
	@$(MAKE) -s -j$(shell nproc) -C selftests

docs: ## Build the manual into build/html
	@scripts/deps docs
	@/usr/bin/sphinx-build -q -W --keep-going Documentation build/html

compile_commands.json: ## Describe the sources to clangd, for the guests' kernel or KDIR=
	@scripts/compile-commands $(if $(filter file,$(origin KDIR)),,"$(KDIR)")

install: ## Install what "make" built, with the command and manual pages; DESTDIR=, PREFIX=
uninstall: ## Remove them again
install uninstall: export KDIR := $(KDIR)
install uninstall: export PREFIX := $(PREFIX)
install uninstall: export DESTDIR := $(DESTDIR)
install uninstall:
	@scripts/install $@

deb: ## Build a DKMS package in build/
	@scripts/packaging/deb

clean: ## Remove what was built here; the kernel cache stays
	rm -rf build Module.symvers modules.order socklock*.ko socklock*.o socklock*.mod* \
		.*.cmd .*.o compile_commands.json
	find module \( -name '*.o' -o -name '.*.cmd' -o -name '.*.d' \) -delete

help: ## This list
	@sed -n 's/^\([a-z_.-]*\):.*## /\1\t/p' Makefile | expand -t 23

.PHONY: all demo test test-all kunit explore check-locking lab bench coverage lint selftests \
	docs compile_commands.json install uninstall deb clean help
