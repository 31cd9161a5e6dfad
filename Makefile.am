ACLOCAL_AMFLAGS = -I build-aux/m4
WARNINGS = -Wall -Wextra -Wconversion -Wshadow -Wformat=2 -Wno-format-nonliteral \
	-Wstrict-prototypes -Wmissing-prototypes -Wvla

AM_CPPFLAGS = -D_GNU_SOURCE -include config.h -I$(srcdir)/src -I$(srcdir)/include $(DEPS_CFLAGS) \
	$(LOADED_CFLAGS)
AM_CFLAGS = -std=c11 -pthread $(WARNINGS)


include sources.am

# The program links the layers directly; the shared library shows only the public API.
noinst_LTLIBRARIES = libcore.la
libcore_la_CFLAGS = $(AM_CFLAGS) -fvisibility=hidden
libcore_la_LIBADD = $(DEPS_LIBS) -lm

lib_LTLIBRARIES = libssmfs.la
libssmfs_la_SOURCES = src/api/ssmfs.c
libssmfs_la_LIBADD = libcore.la
libssmfs_la_LDFLAGS = -version-info 1:1:0 -export-symbols-regex '^ssmfs_' -no-undefined
include_HEADERS = include/ssmfs.h
pkgconfig_DATA = ssmfs.pc

noinst_LTLIBRARIES += libfront.la
libfront_la_CPPFLAGS = $(AM_CPPFLAGS) -DFUSE_USE_VERSION=312 $(FUSE_CFLAGS)
libfront_la_LIBADD = $(FUSE_LIBS)

bin_PROGRAMS = ssmfs
ssmfs_SOURCES = src/cli/main.c
ssmfs_LDADD = libfront.la libcore.la

completiondir = $(datadir)/bash-completion/completions
dist_completion_DATA = completion/ssmfs

EXTRA_DIST = LICENSE README.md bootstrap build-aux/list-sources .ci .clang-format .clang-tidy docs examples images
CLEANFILES =

include man/man.am

include tests/tests.am

EXTRA_PROGRAMS += bench-ecc
bench_ecc_SOURCES = bench/ecc.c
bench_ecc_LDADD = libcore.la
EXTRA_DIST += bench/run bench/photographs bench/copying.py bench/latency.py bench/measure.py \
	bench/recovering.py bench/scaling.py
CLEANFILES += $(EXTRA_PROGRAMS)

bench: ssmfs$(EXEEXT) bench-ecc$(EXEEXT)
	$(PYTHON) $(srcdir)/bench/run $(builddir) $(BENCH)

.PHONY: bench
