/* What dlclose does to stacks. libunwind remembers for ever how to unwind from each address, and
 * would follow wild pointers if other code came to lie there. So while stacks are taken, the
 * addresses of an unloaded module are kept reserved; where that fails, its cache is given up. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#define LAYOUT_CHANGING UINT64_MAX

/* A number that changes whenever a module is unloaded; LAYOUT_CHANGING during a dlclose. */
uint64_t unload_layout(void);

/* Whether every code address still means what it first did. */
bool unload_keeps_addresses_unique(void);

/* As dlclose. The function is called once, when code may come to lie where other code was. */
int unload_library(void *handle, void (*on_first_reuse)(void));
