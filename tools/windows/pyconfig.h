/* Windows' embeddable Python comes without headers. This machine's serve for the stable ABI, once
 * this file has taken the place of the one that describes Linux. */
#pragma once
#include <stdint.h>

#define MS_WINDOWS
#define MS_WIN32
#define MS_WIN64
#define Py_ENABLE_SHARED
#define HAVE_DECLSPEC_DLL
#define HAVE_ERRNO_H
#define HAVE_STDDEF_H
#define HAVE_SYS_TYPES_H
#define HAVE_WCHAR_H
#define HAVE_PY_SSIZE_T
typedef int64_t Py_ssize_t;
#define PY_SSIZE_T_MAX INT64_MAX
#define SIZEOF_INT 4
#define SIZEOF_LONG 4
#define SIZEOF_LONG_LONG 8
#define SIZEOF_SIZE_T 8
#define SIZEOF_VOID_P 8
#define SIZEOF_WCHAR_T 2
