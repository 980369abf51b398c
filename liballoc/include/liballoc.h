/* liballoc: a general-purpose, thread-safe allocator.
 *
 * liballoc.so also replaces malloc, and then la_malloc and malloc share one heap. liballoc.a holds
 * the la_ functions alone and leaves the program's malloc as it is. See liballoc(3). */
#ifndef LIBALLOC_H
#define LIBALLOC_H

#include <stddef.h>

#ifdef __cplusplus
extern "C" {
#endif

#define LA_API __attribute__((visibility("default")))

/* As their namesakes in glibc: blocks are 16-byte aligned, a size of 0 gives a unique pointer,
 * la_realloc(p, 0) frees, and failure returns NULL with errno set. */
LA_API void *la_malloc(size_t size) __attribute__((malloc, alloc_size(1)));
LA_API void *la_calloc(size_t count, size_t size) __attribute__((malloc, alloc_size(1, 2)));
LA_API void *la_realloc(void *block, size_t size) __attribute__((alloc_size(2)));
LA_API void *la_aligned_alloc(size_t alignment, size_t size) __attribute__((malloc, alloc_size(2)));
LA_API void la_free(void *block);
LA_API size_t la_usable_size(const void *block);

/* Sizes are in bytes, and include block headers. */
struct la_stats {
    size_t in_use;        /* in blocks that the program holds */
    size_t free;          /* ready for reuse, caches included */
    size_t mapped;        /* taken from the kernel and not given back; at least in_use + free */
    size_t largest_free;  /* the largest free block */
    double fragmentation; /* 1 - largest_free / free, or 0 when nothing is free */
    size_t large_blocks;  /* how many blocks have a mapping of their own; these are in no arena */
    size_t large_bytes;   /* their part of in_use */
    size_t reserved[9];   /* zero; room for later versions */
};

LA_API void la_get_stats(struct la_stats *stats);

/* Arenas are numbered from 0. Returns 0, or -1 with EINVAL for an arena that does not exist. */
LA_API unsigned la_arena_count(void);
LA_API int la_get_arena_stats(unsigned arena, struct la_stats *stats);

/* Returns 0 if the heap is sound. Otherwise describes the first fault on stderr and returns -1. */
LA_API int la_validate(void);

/* Writes a line for each block to the descriptor. Returns 0, or -1 with errno set. */
LA_API int la_dump(int descriptor);

/* Empties the calling thread's caches, merges free neighbours and gives free pages back to the
 * kernel. Returns how many bytes went back. */
LA_API size_t la_flush(void);

#ifdef __cplusplus
}
#endif

#endif
