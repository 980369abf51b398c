/* C++ and Rust names, through libiberty. It is kept in a file of its own, as it has an xcalloc and
 * other names that support/memory.h has too. */
#pragma once

/* Also drops a version, as in "fopen@@GLIBC_2.2.5". The caller frees the name; NULL without memory.
 */
char *demangle_symbol(const char *symbol);
