/* Lets Clang in MSVC mode read MinGW's headers of the C library, in place of Microsoft's. */
#include <_mingw.h>

#undef __attribute__ /* which they define away, and Clang's own headers need */

/* They put these where only GCC takes them. */
#undef __MINGW_ATTRIB_NORETURN
#undef __MINGW_ATTRIB_DEPRECATED
#define __MINGW_ATTRIB_NORETURN
#define __MINGW_ATTRIB_DEPRECATED
