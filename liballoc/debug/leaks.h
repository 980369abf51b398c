/* Finds the live blocks to which no pointer leads, as a conservative garbage collector would.
 *
 * The roots are all private writable memory that is not a block. Free memory can be among them, as
 * it was poisoned when the program gave it up. A pointer into a block, or just past it, counts. */
#pragma once

#include "liballoc/base/compiler.h"

/* Prints the leaks by where they were allocated, and returns whether there are any. What lies below
 * `live_stack` on the caller's stack is ignored. Call with no lock held. */
bool leaks_report(const void *live_stack);
