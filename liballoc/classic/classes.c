#include "liballoc/classic/classes.h"

#include "liballoc/classic/owner.h"
#include "liballoc/classic/source.h"

#include <pthread.h>

/* Half a cache moves at a time, so that no run of calls can make every call take the lock. */
enum {
    CACHED_BLOCKS = 32,
    BATCH = CACHED_BLOCKS / 2
};

struct bin {
    struct spare *first;
    size_t count;
};

/* Itself a block of a class, and so alone in its cache lines. */
struct thread_cache {
    struct bin bins[CLASSIC_CLASS_COUNT];
};

struct size_class size_classes[CLASSIC_CLASS_COUNT];

static THREAD_LOCAL struct thread_cache *own_cache;
static THREAD_LOCAL bool has_ended;

static pthread_key_t ending_key;
static atomic_bool has_ending_key; /* release pairs with the acquire in attach */

static void set_mark(struct spare *block, uintptr_t mark)
{
    atomic_store_explicit(&block->mark, mark, memory_order_relaxed);
}

static void push(struct spare **list, struct spare *block)
{
    block->next = *list;
    *list = block;
}

static struct spare *pop(struct spare **list)
{
    struct spare *block = *list;
    *list = block->next;
    return block;
}

static struct chunk *add_chunk(unsigned rank)
{
    struct extent fresh = source_take((BATCH + 1) * class_size(rank), OWNER_FIRST_CLASS + rank);
    struct chunk *chunk = (struct chunk *)fresh.start;
    if (chunk) {
        *chunk = (struct chunk){size_classes[rank].chunks, chunk_first_block(chunk, rank),
                                fresh.start + fresh.length};
        size_classes[rank].chunks = chunk;
    }
    return chunk;
}

static void cut_batch(unsigned rank)
{
    struct chunk *chunk = size_classes[rank].chunks;
    if (!chunk || chunk->uncut == chunk->end)
        chunk = add_chunk(rank);
    if (!chunk)
        return;
    size_t bytes = MIN(BATCH * class_size(rank), distance(chunk->uncut, chunk->end));
    for (size_t offset = 0; offset < bytes; offset += class_size(rank)) {
        struct spare *block = (struct spare *)(chunk->uncut + offset);
        set_mark(block, spare_mark(block));
        push(&size_classes[rank].spares, block);
    }
    chunk->uncut += bytes;
}

static void refill(struct bin *bin, unsigned rank, size_t most)
{
    struct size_class *shared = &size_classes[rank];
    lock_acquire(&shared->lock);
    if (!shared->spares)
        cut_batch(rank);
    for (; bin->count < most && shared->spares; bin->count++)
        push(&bin->first, pop(&shared->spares));
    lock_release(&shared->lock);
}

static void drain(struct bin *bin, unsigned rank, size_t kept)
{
    struct size_class *shared = &size_classes[rank];
    lock_acquire(&shared->lock);
    for (; bin->count > kept; bin->count--)
        push(&shared->spares, pop(&bin->first));
    lock_release(&shared->lock);
}

static void *take(struct bin *bin, unsigned rank, size_t batch)
{
    if (unlikely(!bin->first))
        refill(bin, rank, batch);
    if (unlikely(!bin->first))
        return NULL;
    bin->count--;
    set_mark(bin->first, 0);
    return pop(&bin->first);
}

static void *take_uncached(unsigned rank)
{
    return take(&(struct bin){0}, rank, 1);
}

static void put(struct bin *bin, struct spare *block)
{
    set_mark(block, spare_mark(block));
    push(&bin->first, block);
    bin->count++;
}

static void free_uncached(unsigned rank, void *block)
{
    struct bin passing = {0};
    put(&passing, block);
    drain(&passing, rank, 0);
}

void classes_drop_thread_cache(void)
{
    if (!own_cache)
        return;
    for (unsigned rank = 0; rank < CLASSIC_CLASS_COUNT; rank++)
        drain(&own_cache->bins[rank], rank, 0);
    free_uncached(class_for(sizeof *own_cache), own_cache);
    own_cache = NULL;
}

static void end_thread(void *unused)
{
    (void)unused;
    classes_drop_thread_cache();
    has_ended = true;
}

void classes_start(void)
{
    atomic_store_explicit(&has_ending_key, pthread_key_create(&ending_key, end_thread) == 0,
                          memory_order_release);
}

COLD static struct thread_cache *attach(void)
{
    if (has_ended || !atomic_load_explicit(&has_ending_key, memory_order_acquire))
        return NULL;
    own_cache = take_uncached(class_for(sizeof *own_cache));
    if (own_cache) {
        *own_cache = (struct thread_cache){0};
        /* This may allocate, which works by now. */
        if (pthread_setspecific(ending_key, own_cache) != 0)
            end_thread(NULL);
    }
    return own_cache;
}

void *classes_allocate(unsigned rank)
{
    struct thread_cache *cache = likely(own_cache) ? own_cache : attach();
    return likely(cache) ? take(&cache->bins[rank], rank, BATCH) : take_uncached(rank);
}

void classes_free(unsigned rank, void *block)
{
    struct thread_cache *cache = likely(own_cache) ? own_cache : attach();
    if (unlikely(!cache)) {
        free_uncached(rank, block);
        return;
    }
    if (unlikely(cache->bins[rank].count == CACHED_BLOCKS))
        drain(&cache->bins[rank], rank, CACHED_BLOCKS - BATCH);
    put(&cache->bins[rank], block);
}
