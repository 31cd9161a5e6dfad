AC_INIT([ssmfs], [1.1.0])
AC_CONFIG_AUX_DIR([build-aux])
AC_CONFIG_MACRO_DIRS([build-aux/m4])
AC_CONFIG_SRCDIR([include/ssmfs.h])
AC_CONFIG_HEADERS([config.h])
m4_syscmd([build-aux/list-sources])
AM_INIT_AUTOMAKE([foreign subdir-objects dist-xz no-dist-gzip tar-ustar -Wall -Wno-portability])
AM_SILENT_RULES([yes])

: "${CFLAGS=-O2 -g}"
AC_PROG_CC
AC_PROG_AWK
AC_SYS_LARGEFILE
AM_PROG_AR
AC_PROG_RANLIB
LT_INIT([disable-static])

PKG_INSTALLDIR
PKG_CHECK_MODULES([DEPS], [jansson nettle libjpeg uuid zlib])
PKG_CHECK_MODULES([FUSE], [fuse3 >= 3.12])
# These are loaded when an image needs them.
PKG_CHECK_MODULES([LOADED], [libarchive libewf blkid])
AC_CHECK_LIB([csv], [csv_init], [DEPS_LIBS="$DEPS_LIBS -lcsv"], [AC_MSG_ERROR([libcsv is missing])])
PKG_CHECK_MODULES([CMOCKA], [cmocka], [have_cmocka=yes], [have_cmocka=no])
AM_CONDITIONAL([HAVE_CMOCKA], [test "$have_cmocka" = yes])

# Debian's own Python comes first, since that is where its pytest is.
AC_ARG_VAR([PYTHON], [a Python 3 with pytest, for the end-to-end tests])
AC_PATH_PROG([PYTHON], [python3], [python3], [/usr/bin:$PATH])

AC_CONFIG_FILES([Makefile ssmfs.pc])
AC_OUTPUT
