/* As much of a 64-bit Windows configuration as the other headers of CPython 3.11 need. */
#include <io.h>

#define MS_WINDOWS
#define MS_WIN64
#define NT_THREADS
#define HAVE_DECLSPEC_DLL
#define Py_ENABLE_SHARED

#define SIZEOF_INT 4
#define SIZEOF_LONG 4
#define SIZEOF_LONG_LONG 8
#define SIZEOF_SIZE_T 8
#define SIZEOF_VOID_P 8
#define SIZEOF_WCHAR_T 2

#define HAVE_PY_SSIZE_T
#define PY_SSIZE_T_MAX LLONG_MAX
typedef long long Py_ssize_t;
