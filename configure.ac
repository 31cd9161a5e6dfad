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
AC_CHECK_LIB([csv], [csv_init], [DEPS_LIBS="$DEPS_LIBS -lcsv"], [AC_MSG_ERROR([libcsv is missing])])
PKG_CHECK_MODULES([CMOCKA], [cmocka], [have_cmocka=yes], [have_cmocka=no])
AM_CONDITIONAL([HAVE_CMOCKA], [test "$have_cmocka" = yes])

# SSMFS_FIND_SONAME(LIBRARY, FUNCTION) defines LIBRARY_SONAME, in capitals, as the name by which a
# program that called FUNCTION would ask for the library at run time.
AC_DEFUN([SSMFS_FIND_SONAME], [
  AC_CACHE_CHECK([for the soname of $1], [ssmfs_cv_soname_$1], [
    AC_LINK_IFELSE([AC_LANG_CALL([], [$2])], [
      ssmfs_cv_soname_$1=$(LC_ALL=C $OBJDUMP -p conftest$EXEEXT |
        sed -n 's/^ *NEEDED  *\($1[[.-]].*\)$/\1/p')])])
  AS_IF([test -z "$ssmfs_cv_soname_$1"], [AC_MSG_FAILURE([cannot link $1 as a shared library])])
  AC_DEFINE_UNQUOTED(m4_toupper([$1])[_SONAME], ["$ssmfs_cv_soname_$1"], [The soname of $1.])])

# These are loaded when an image or a reader needs them.
PKG_CHECK_MODULES([LOADED], [libarchive libewf blkid libusb-1.0])
ssmfs_linked_libs=$LIBS
LIBS="$LOADED_LIBS $LIBS"
SSMFS_FIND_SONAME([libarchive], [archive_read_new])
SSMFS_FIND_SONAME([libblkid], [blkid_new_probe])
SSMFS_FIND_SONAME([libewf], [libewf_handle_open])
SSMFS_FIND_SONAME([libusb], [libusb_init])
AC_CHECK_FUNCS([libewf_handle_read_buffer_at_offset])
LIBS=$ssmfs_linked_libs

# FFmpeg is optional, and is loaded only by the process that decodes films.
AC_ARG_WITH([ffmpeg], [AS_HELP_STRING([--without-ffmpeg], [do not mend or decode films])])
have_ffmpeg=no
AS_IF([test "$with_ffmpeg" != no], [
  PKG_CHECK_MODULES([FFMPEG], [libavcodec >= 59.24 libavformat libavutil libswscale],
    [have_ffmpeg=yes], [AS_IF([test "$with_ffmpeg" = yes], [AC_MSG_ERROR([FFmpeg is missing])])])])
AS_IF([test "$have_ffmpeg" = yes], [
  AC_DEFINE([HAVE_FFMPEG], [1], [Whether FFmpeg's headers were found.])
  LIBS="$FFMPEG_LIBS $LIBS"
  SSMFS_FIND_SONAME([libavcodec], [avcodec_send_packet])
  SSMFS_FIND_SONAME([libavformat], [av_write_frame])
  SSMFS_FIND_SONAME([libavutil], [av_frame_alloc])
  SSMFS_FIND_SONAME([libswscale], [sws_scale])
  LIBS=$ssmfs_linked_libs])

# Debian's own Python comes first, since that is where its pytest is.
AC_ARG_VAR([PYTHON], [a Python 3 with pytest, for the end-to-end tests])
AC_PATH_PROG([PYTHON], [python3], [python3], [/usr/bin:$PATH])

AC_CONFIG_FILES([Makefile ssmfs.pc])
AC_OUTPUT
