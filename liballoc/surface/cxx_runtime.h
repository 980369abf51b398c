/* What operator new needs of the program's C++ runtime. That may be a shared library, be linked
 * into the program or a plugin in part, or be missing. */
#pragma once

typedef void (*new_handler)(void);

new_handler cxx_new_handler(void);

/* Aborts if there is no runtime. */
_Noreturn void cxx_throw_bad_alloc(void);

/* The runtime's own definition of a function that this library replaces, or NULL. */
void *cxx_runtime_function(const char *symbol);
