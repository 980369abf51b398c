/* The layer that gets memory from the kernel. Nothing here allocates, changes errno or goes through
 * libc's wrappers, and advice that the kernel refuses is simply not taken. Addresses and lengths
 * are multiples of the page.
 *
 * A program may install a seccomp filter at any time. So, but for the last group, these make only
 * the system calls of glibc's malloc: mmap, munmap, mremap, mprotect, madvise and futex. */
#pragma once

#include "liballoc/base/compiler.h"

/* The only huge page size that is used: those of 16 and 64 KiB kernels (32, 512 MiB) waste too
 * much. */
#define HUGE_PAGE (2 * MIB)

size_t os_page_size(void);
bool os_has_usable_huge_pages(void);

/* Zeroed memory, at `hint` if that is free. NULL if there is none. */
void *os_map(void *hint, size_t length);

/* Zeroed memory whose address is `phase` past a multiple of `alignment`. */
void *os_map_aligned(size_t length, size_t alignment, size_t phase);

/* Zeroed memory at exactly this address. */
bool os_map_at(void *address, size_t length);

/* Can fail, when it would split a mapping and the process has too many. */
bool os_unmap(void *address, size_t length);

enum os_growth {
    OS_GROWN,
    OS_MUST_MOVE,
    OS_CANNOT_REMAP, /* the range spans several of the kernel's mappings */
};
enum os_growth os_grow_in_place(void *address, size_t length, size_t new_length);

/* Address space for os_move to grow a mapping into, aligned as by os_map_aligned. NULL if the
 * process's limits would not let that move succeed. */
void *os_reserve_target(size_t length, size_t new_length, size_t alignment, size_t phase);

/* Moves the pages onto `target`, or anywhere if that is NULL. After a failure the old range is
 * intact, but `target` may be gone and must not be touched again. */
void *os_move(void *address, size_t length, size_t new_length, void *target);

/* `protection` is of PROT_ flags. Both can fail as os_unmap can. */
bool os_protect(void *address, size_t length, int protection);
bool os_set_accessible(void *address, size_t length, bool accessible);

/* Undoes what a program may have asked of these pages for forks, core dumps and access. */
bool os_reset_advice(void *address, size_t length);

/* Gives the pages back. On success they read as zero. */
bool os_discard(void *address, size_t length);

/* Call before the pages from `start` to `end` go back. The kernel keeps the whole of a huge page
 * that is partly given back, until it is short of memory; this makes it split those at the ends. */
void os_split_huge_pages_at(char *start, char *end);

/* False on kernels before 5.14, and when memory is short. */
bool os_prefault(void *address, size_t length);
void os_advise_huge_pages(void *address, size_t length, bool wanted);

/* Whether the page around this word seems to hold more than zeros. False also if it cannot be read:
 * the program may protect it, or write to it, at any time. */
bool os_page_has_contents(const uint32_t *word);

/* Sleeps while the word has this value, or until it is woken. True if the time ran out. */
#define OS_FOREVER UINT64_MAX
bool os_wait(_Atomic uint32_t *word, uint32_t value, uint64_t milliseconds);
void os_wake(_Atomic uint32_t *word);

/* The rest is for start-up, for the builds that are not meant for production, or for a program that
 * asks. */

/* RLIMIT_AS, or SIZE_MAX. */
size_t os_address_space_limit(void);

/* Moves the program break up, and returns where it was, which need not be a multiple of anything.
 * NULL if it cannot move. Not thread-safe, and by way of libc, which keeps track of the break. */
void *os_extend_break(size_t length);

/* False also for an address that is not mapped. */
bool os_is_resident(void *page);

/* Whether a seccomp filter is in force. systemd's usual one kills for os_is_resident. */
bool os_is_filtered(void);
