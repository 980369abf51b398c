/* What is wrong with a block or a pointer, and the report that says so. A finding is a copy, made
 * under the registry's lock and printed after it: naming functions needs the loader's lock. */
#pragma once

#include "liballoc/debug/label.h"

enum misuse {
    MISUSE_NONE,
    MISUSE_OVERRUN,
    MISUSE_UNDERRUN,
    MISUSE_LABEL,
    MISUSE_WRITE_AFTER_FREE,
    MISUSE_USE_AFTER_FREE,
    MISUSE_DOUBLE_FREE,
    MISUSE_INSIDE,
    MISUSE_FOREIGN,
    MISUSE_WRONG_POOL,
};

struct finding {
    enum misuse misuse;
    const char *block;
    const char *address; /* the byte or the pointer at fault */
    struct label label;
};

/* Each of these returns whether it has found a fault, and only then fills in `finding`. */

/* Looks at a block that is live, or poisoned if `is_freed`. */
bool find_damage(const void *block, bool is_freed, struct finding *finding);

/* The same for a block whose label is known to be intact. This one needs no lock. */
bool find_broken_pattern(const void *block, bool is_freed, struct finding *finding);

/* Judges a pointer that the program takes for a live block. `if_freed` says what it would be. */
bool find_misuse(const void *pointer, enum misuse if_freed, struct finding *finding);

/* Judges an address whose page is shut. */
bool find_bad_access(const void *address, struct finding *finding);

/* `noticed_at` may be NULL. */
void finding_print(const struct finding *finding, const struct stack *noticed_at);
_Noreturn void finding_abort(const struct finding *finding, const struct stack *noticed_at);
