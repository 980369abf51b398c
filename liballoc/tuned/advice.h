/* Programs give big blocks protection and advice, such as MADV_DONTFORK, and rely on glibc's munmap
 * to end that. So a medium block is reset if glibc could have given it a mapping. Resetting every
 * big block would cost four system calls where glibc makes none. */
#pragma once

#include "liballoc/base/block.h"

/* Where glibc's threshold for mappings starts, less its own header and padding. */
#define ADVISABLE_FROM (128 * KIB - 2 * (size_t)BLOCK_UNIT)

/* These are for the holder of a block of at least that size. */

/* The block is new, or has just grown to that size. */
void advice_expect(const void *payload, size_t size, size_t alignment);

/* Call before the memory goes back to the arena. */
void advice_shrink(const struct block *block, size_t size);
void advice_end(const struct block *block);
