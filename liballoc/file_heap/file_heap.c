/* The la_file_heap_ functions: arguments, the lock between threads, and when to grow. */
#include "liballoc/file_heap/space.h"
#include "liballoc/file_heap/storage.h"
#include "liballoc/include/liballoc.h"

#include <errno.h>
#include <pthread.h>

/* The file grows by a part of its size, so that growth is rare, but never far beyond its need. */
enum {
    GROWTH_DIVISOR = 4
};
#define GROWTH_STEP (64 * KIB)
#define LARGEST_SPARE_GROWTH (64 * MIB)

struct la_file_heap {
    pthread_mutex_t lock; /* may be held while the disk works, so waiters should sleep */
    struct storage storage;
    struct space space; /* for a writer only */
};

static int status_for(int cause)
{
    if (cause)
        errno = cause;
    return cause ? -1 : 0;
}

la_file_heap *la_file_heap_open(const char *path, int flags, size_t max_size, const char **problem)
{
    struct la_file_heap *heap = la_malloc(sizeof *heap);
    struct failure failure = heap ? storage_open(&heap->storage, path, flags, max_size)
                                  : (struct failure){ENOMEM, "out of memory"};
    if (problem)
        *problem = failure.text;
    if (failure.cause) {
        la_free(heap);
        errno = failure.cause;
        return NULL;
    }
    pthread_mutex_init(&heap->lock, NULL);
    if (heap->storage.is_writable)
        space_rebuild(&heap->space, heap->storage.file);
    return heap;
}

/* Makes the free record at the end at least `size` long. Returns 0, or a cause for errno. */
static int grow(struct la_file_heap *heap, uint64_t size)
{
    uint64_t end = sealed_value(&heap->storage.file->end);
    uint64_t least = end + MAX(size - space_free_at_end(&heap->space), LEAST_RECORD);
    uint64_t most = round_down(heap->storage.capacity, FILE_HEAP_UNIT);
    if (least > most)
        return ENOMEM;
    uint64_t roomy = MAX(least, end + MIN(end / GROWTH_DIVISOR, LARGEST_SPARE_GROWTH));
    uint64_t new_end = MIN(round_up(roomy, GROWTH_STEP), most);
    int cause = storage_lengthen(&heap->storage, end, new_end);
    if (cause) {
        new_end = least;
        cause = storage_lengthen(&heap->storage, end, new_end);
    }
    if (!cause)
        space_extend(&heap->space, new_end);
    return cause;
}

la_offset la_file_heap_alloc(la_file_heap *heap, size_t size)
{
    if (!heap->storage.is_writable || size >= SEALED_VALUE_END - LEAST_RECORD) {
        errno = heap->storage.is_writable ? ENOMEM : EBADF;
        return 0;
    }
    uint64_t bytes = MAX(round_up(size + RECORD_HEADER, FILE_HEAP_UNIT), LEAST_RECORD);
    int cause = 0;
    pthread_mutex_lock(&heap->lock);
    uint64_t place = space_take(&heap->space, bytes, false);
    if (!place) {
        cause = grow(heap, bytes);
        place = space_take(&heap->space, bytes, cause != 0);
    }
    pthread_mutex_unlock(&heap->lock);
    if (place)
        return place + RECORD_HEADER;
    errno = cause;
    return 0;
}

/* The record of a block in use, or NULL. Under the lock. */
static const struct record *record_of(const struct la_file_heap *heap, la_offset block)
{
    const struct file_header *file = heap->storage.file;
    if (!format_has_record(file, block - RECORD_HEADER))
        return NULL;
    const struct record *record = record_at(file, block - RECORD_HEADER);
    return record_is_in_use(record) ? record : NULL;
}

/* A merge trusts the neighbours' headers, which an overrun of the program's may have hit. */
static bool has_sound_neighbours(const struct file_header *file, uint64_t place)
{
    const struct record *record = record_at(file, place);
    uint64_t after = place + record_size(record);
    uint64_t before = place - record->size_before;
    if (after != sealed_value(&file->end) && !format_has_record(file, after))
        return false;
    if (place == FIRST_RECORD)
        return record->size_before == 0;
    return format_has_record(file, before) &&
           record_size(record_at(file, before)) == record->size_before;
}

static int free_block(struct la_file_heap *heap, la_offset block)
{
    struct file_header *file = heap->storage.file;
    if (!record_of(heap, block))
        return EINVAL;
    if (!has_sound_neighbours(file, block - RECORD_HEADER))
        return EUCLEAN;
    if (sealed_value(&file->root) == block)
        commit(file, &file->root, 0);
    space_release(&heap->space, block - RECORD_HEADER);
    return 0;
}

static int set_root(struct la_file_heap *heap, la_offset block)
{
    if (block && !record_of(heap, block))
        return EINVAL;
    commit(heap->storage.file, &heap->storage.file->root, block);
    return 0;
}

static int change(struct la_file_heap *heap, int (*apply)(struct la_file_heap *, la_offset),
                  la_offset block)
{
    pthread_mutex_lock(&heap->lock);
    int cause = heap->storage.is_writable ? apply(heap, block) : EBADF;
    pthread_mutex_unlock(&heap->lock);
    return status_for(cause);
}

int la_file_heap_free(la_file_heap *heap, la_offset block)
{
    return block ? change(heap, free_block, block) : 0;
}

int la_file_heap_set_root(la_file_heap *heap, la_offset block)
{
    return change(heap, set_root, block);
}

la_offset la_file_heap_root(la_file_heap *heap)
{
    pthread_mutex_lock(&heap->lock);
    la_offset root = sealed_value(&heap->storage.file->root);
    pthread_mutex_unlock(&heap->lock);
    return root;
}

void *la_file_heap_pointer(const la_file_heap *heap, la_offset offset)
{
    struct file_header *file = heap->storage.file;
    bool is_inside = offset >= FIRST_RECORD + RECORD_HEADER && offset < sealed_value(&file->end);
    return is_inside ? (char *)file + offset : NULL;
}

la_offset la_file_heap_offset(const la_file_heap *heap, const void *pointer)
{
    la_offset offset = distance(heap->storage.file, pointer);
    return la_file_heap_pointer(heap, offset) ? offset : 0;
}

size_t la_file_heap_usable_size(la_file_heap *heap, la_offset block)
{
    pthread_mutex_lock(&heap->lock);
    const struct record *record = record_of(heap, block);
    size_t size = record ? record_size(record) - RECORD_HEADER : 0;
    pthread_mutex_unlock(&heap->lock);
    return size;
}

static la_offset first_in_use_from(const struct file_header *file, uint64_t place)
{
    for (; format_has_record(file, place); place += record_size(record_at(file, place))) {
        if (record_is_in_use(record_at(file, place)))
            return place + RECORD_HEADER;
    }
    return 0;
}

la_offset la_file_heap_next(la_file_heap *heap, la_offset block)
{
    const struct file_header *file = heap->storage.file;
    pthread_mutex_lock(&heap->lock);
    const struct record *record = record_of(heap, block);
    la_offset next = 0;
    if (record)
        next = first_in_use_from(file, distance(file, record) + record_size(record));
    else if (!block)
        next = first_in_use_from(file, FIRST_RECORD);
    pthread_mutex_unlock(&heap->lock);
    return next;
}

int la_file_heap_sync(la_file_heap *heap)
{
    return status_for(storage_sync(&heap->storage));
}

int la_file_heap_close(la_file_heap *heap)
{
    if (!heap)
        return 0;
    int cause = storage_sync(&heap->storage);
    storage_close(&heap->storage);
    pthread_mutex_destroy(&heap->lock);
    la_free(heap);
    return status_for(cause);
}
