/* The only layer that talks to the kernel. Nothing here allocates or changes errno, and advice
 * that the kernel refuses is simply not taken. Addresses and lengths are multiples of the page. */
#pragma once

#include "liballoc/base/compiler.h"

/* The only huge page size that is used: those of 16 and 64 KiB kernels (32, 512 MiB) waste too
 * much. */
#define HUGE_PAGE (2 * MIB)

size_t os_page_size(void);
bool os_has_usable_huge_pages(void);
unsigned os_core_count(void);

/* RLIMIT_AS, or SIZE_MAX. */
size_t os_address_space_limit(void);

/* Cheap, and good to a few milliseconds. */
uint64_t os_coarse_milliseconds(void);

/* Zeroed memory, at `hint` if that is free. NULL if there is none. */
void *os_map(void *hint, size_t length);

/* Zeroed memory whose address is `phase` past a multiple of `alignment`. */
void *os_map_aligned(void *hint, size_t length, size_t alignment, size_t phase);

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

/* Moves the pages onto `target`, which the caller has mapped, or anywhere if that is NULL. After a
 * failure the old range is intact, but `target` may be gone and must not be touched again. */
void *os_move(void *address, size_t length, size_t new_length, void *target);

/* Moves the program break up, and returns where it was, which need not be a multiple of anything.
 * NULL if it cannot move. Not thread-safe. */
void *os_extend_break(size_t length);

/* Makes pages of os_map readable and writable, or neither. Can fail as os_unmap can. */
bool os_set_accessible(void *address, size_t length, bool accessible);

/* Gives the pages back. On success they read as zero. */
bool os_discard(void *address, size_t length);

/* False on kernels before 5.14, and when memory is short. */
bool os_prefault(void *address, size_t length);
void os_advise_huge_pages(void *address, size_t length, bool wanted);

/* False also for an address that is not mapped. */
bool os_is_resident(void *page);

/* Whether a seccomp filter is in force. systemd's usual one kills for os_is_resident. */
bool os_is_filtered(void);

/* Copies memory that the program may have made inaccessible. False if it has. */
bool os_peek(void *copy, void *address, size_t length);

/* Names a thread for as long as its process lives. */
struct os_thread {
    int process;
    int thread;
};
struct os_thread os_this_thread(void);

/* False when in doubt, as for a thread of the process that this one was forked from. */
bool os_thread_has_ended(struct os_thread thread);
