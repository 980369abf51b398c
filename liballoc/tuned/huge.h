/* Huge pages, for as long as they are cheap.
 *
 * One is four times cheaper to fault in than its small pages, unless the kernel must compact
 * memory for it or a VM's host must supply it first: then it stalls the caller for milliseconds.
 * So each fault is timed, and after a dear one the process grows by small pages for a stretch that
 * lengthens with each further one. */
#pragma once

#include "liballoc/base/compiler.h"

/* A huge page's unused part may be 2 MiB, so they begin where that is a small part of the heap. */
#define HUGE_PAGES_FROM (16 * MIB)

/* Whether to ask for them, in a growth by `bytes`. */
bool huge_pages_are_cheap(size_t bytes);

/* Faults in one huge page that has the advice. False if the kernel refuses. */
bool huge_page_prefault(char *start);
