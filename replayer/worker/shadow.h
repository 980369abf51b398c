/* One bit for each byte of address space that a live block covers, so that an overlap is found in
 * the call that makes it. Any thread may call these. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

void shadow_init(void);

/* False, with the first address that is taken in *clash, if another block has part of the range. */
bool shadow_claim(uintptr_t start, uintptr_t end, uintptr_t *clash);
void shadow_release(uintptr_t start, uintptr_t end);

/* Around a realloc and the release of what it gave up. Another thread can get those bytes before
 * they are released here, so meanwhile a clash waits instead of failing. */
void shadow_begin_move(void);
void shadow_end_move(void);
