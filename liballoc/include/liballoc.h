/* liballoc: a general-purpose, thread-safe allocator.
 *
 * liballoc.so also replaces malloc, and then la_malloc and malloc share one heap. liballoc.a holds
 * the la_ functions alone and leaves the program's malloc as it is. See liballoc(3). */
#ifndef LIBALLOC_H
#define LIBALLOC_H

#include <stddef.h>
#include <stdint.h>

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
    size_t free;          /* ready for reuse, the caller's cache included */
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

/* The same for the memory, large blocks included, that serves the threads of a NUMA node. Nodes
 * have the kernel's numbers; the count is one more than the highest on which a thread has
 * allocated. */
LA_API unsigned la_node_count(void);
LA_API int la_get_node_stats(unsigned node, struct la_stats *stats);

/* Returns 0 if the heap is sound. Otherwise describes the first fault on stderr and returns -1. */
LA_API int la_validate(void);

/* Writes a line for each block to the descriptor. Returns 0, or -1 with errno set. */
LA_API int la_dump(int descriptor);

/* Empties the calling thread's caches, merges free neighbours and gives free pages back to the
 * kernel. Returns how many bytes went back. */
LA_API size_t la_flush(void);

/* Pools: objects of one size, in O(1) and with no header. Threads may share one. See la_pool(3). */
typedef struct la_pool la_pool;

/* `alignment` is a power of two, or 0 for 16. NULL with errno set on failure. */
LA_API la_pool *la_pool_create(size_t object_size, size_t alignment);
LA_API void *la_pool_alloc(la_pool *pool) __attribute__((malloc));
LA_API void la_pool_free(la_pool *pool, void *object);

/* Frees the pool and every object still in it. */
LA_API void la_pool_destroy(la_pool *pool);

/* File heaps: a heap in a file, which stays valid wherever its process is killed. Blocks are named
 * by offsets, which hold at any address; 0 stands for none. Threads may share one. The functions
 * that return an int give 0, or -1 with errno set. See la_file_heap(3). */
typedef struct la_file_heap la_file_heap;
typedef uint64_t la_offset;

enum {
    LA_FILE_HEAP_CREATE = 1,   /* make a heap if the file is missing or empty */
    LA_FILE_HEAP_READ_ONLY = 2 /* share the file with other readers */
};

/* The file grows as needed, up to `max_size` bytes, or 64 GiB if that is 0. On failure returns NULL
 * with errno set, and points `*problem`, unless `problem` is NULL, to a constant text. */
LA_API la_file_heap *la_file_heap_open(const char *path, int flags, size_t max_size,
                                       const char **problem);

/* A block is 16-byte aligned and not cleared. Returns 0 with errno set on failure. */
LA_API la_offset la_file_heap_alloc(la_file_heap *heap, size_t size);
LA_API int la_file_heap_free(la_file_heap *heap, la_offset block);

/* Pointers hold until the heap is closed. What lies outside the heap gives NULL, or 0. */
LA_API void *la_file_heap_pointer(const la_file_heap *heap, la_offset offset);
LA_API la_offset la_file_heap_offset(const la_file_heap *heap, const void *pointer);

/* The block from which a program finds its data again. Freeing it clears the root. */
LA_API la_offset la_file_heap_root(la_file_heap *heap);
LA_API int la_file_heap_set_root(la_file_heap *heap, la_offset block);

/* The block in use after this one, or the first for 0; 0 at the end. */
LA_API la_offset la_file_heap_next(la_file_heap *heap, la_offset block);

/* 0 if this is no block in use. */
LA_API size_t la_file_heap_usable_size(la_file_heap *heap, la_offset block);

/* Waits until the heap is on the disk. */
LA_API int la_file_heap_sync(la_file_heap *heap);

/* Syncs, and releases the heap even if that fails. */
LA_API int la_file_heap_close(la_file_heap *heap);

#ifdef __cplusplus
}
#endif

#endif
