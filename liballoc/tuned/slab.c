#include "liballoc/tuned/slab.h"

#include "liballoc/tuned/mark.h"

/* A full slab is used again once this part of it is free. Any sooner, and a heap with scattered
 * frees would visit a slab for every block. */
enum {
    REUSE_FRACTION = 32
};

/* What a class implies, so that no division is left for run time. */
struct layout {
    struct slab_shape shape;
    uint8_t words_shift; /* a page has 2 to this many words */
    uint16_t capacity;
    struct {
        uint16_t phase;      /* the offset in the page of its bit 0 */
        uint16_t first, end; /* the bits that stand for blocks */
    } pages[PAGES_PER_GRANULE];
};

#define STRIDE(class) ((class) * (size_t)BLOCK_UNIT)
#define WORDS_SHIFT(class) ((class) < 2 ? 2 : (class) < 4)
#define BITS_BYTES(class) (WORDS_SHIFT(class) ? 32U << WORDS_SHIFT(class) : 0)
#define CAPACITY(class) ((GRANULE - BLOCK_UNIT - BITS_BYTES(class)) / STRIDE(class))
#define FIRST(class) (GRANULE - CAPACITY(class) * STRIDE(class))
#define PHASE(class, page) ((GRANULE - (page)*MAP_PAGE) % STRIDE(class))
#define PAGE(class, page)                                                                          \
    {                                                                                              \
        PHASE(class, page), (page) ? 0 : FIRST(class) / STRIDE(class),                             \
            (MAP_PAGE - PHASE(class, page) + STRIDE(class) - 1) / STRIDE(class)                    \
    }
#define LAYOUT(class)                                                                              \
    [class] = {{FIRST(class), (uint32_t)((1ULL << 32) / STRIDE(class) + 1)},                       \
               WORDS_SHIFT(class),                                                                 \
               CAPACITY(class),                                                                    \
               {PAGE(class, 0), PAGE(class, 1), PAGE(class, 2), PAGE(class, 3)}}

static const struct layout layouts[SLAB_CLASSES + 1] = {
    LAYOUT(1), LAYOUT(2),  LAYOUT(3),  LAYOUT(4),  LAYOUT(5),  LAYOUT(6),  LAYOUT(7),  LAYOUT(8),
    LAYOUT(9), LAYOUT(10), LAYOUT(11), LAYOUT(12), LAYOUT(13), LAYOUT(14), LAYOUT(15), LAYOUT(16),
};

struct slab_shape slab_shape_of(size_t size_class)
{
    return layouts[size_class].shape;
}

ALWAYS_INLINE const struct layout *layout_of(const struct granule *slab)
{
    return &layouts[slab->size_class];
}

ALWAYS_INLINE uint64_t *words_of(const struct granule *slab)
{
    return layout_of(slab)->words_shift ? (uint64_t *)(slab->start + BLOCK_UNIT)
                                        : (uint64_t *)slab->out;
}

ALWAYS_INLINE size_t word_count(const struct granule *slab)
{
    return (size_t)PAGES_PER_GRANULE << layout_of(slab)->words_shift;
}

ALWAYS_INLINE size_t bit_of(const struct layout *layout, size_t offset)
{
    return (offset / MAP_PAGE * 64 << layout->words_shift) +
           (offset % MAP_PAGE * layout->shape.factor >> 32);
}

bool slab_is_out(const struct granule *slab, const void *block)
{
    size_t bit = bit_of(layout_of(slab), distance(slab->start, block));
    return words_of(slab)[bit / 64] >> bit % 64 & 1;
}

size_t slab_capacity(const struct granule *slab)
{
    return layout_of(slab)->capacity;
}

size_t slab_out_count(const struct granule *slab)
{
    size_t count = 0;
    for (size_t word = 0; word < word_count(slab); word++)
        count += (size_t)__builtin_popcountll(words_of(slab)[word]);
    return count;
}

static void unlist(struct arena *arena, struct granule *slab)
{
    if (slab->state != SLAB_FULL)
        ring_remove(&arena->slabs[slab->size_class][slab->state], slab);
    arena->idle -= slab_idle_bytes(slab);
    slab->idle_pages = 0;
    slab->state = SLAB_FULL;
}

/* Newest first: the older ones get time to empty. */
static void list(struct arena *arena, struct granule *slab, enum slab_state state)
{
    struct granule **ring = &arena->slabs[slab->size_class][state];
    ring_append(ring, slab);
    *ring = slab;
    slab->state = (uint8_t)state;
}

void slab_cut(struct arena *arena, struct block *source, size_t size_class)
{
    struct block *block =
        arena_carve(arena, source, units_to_granule(source), GRANULE_UNITS, MAGIC_INTERNAL);
    char *start = align_down(block, GRANULE);
    struct granule *slab = granule_of(start);
    slab->start = start;
    slab->size_class = (uint8_t)size_class;
    slab->vacant_pages = (1 << PAGES_PER_GRANULE) - 1;
    slab->idle_pages = 0;
    slab->was_purged = false;
    slab->countdown = 0;
    for (size_t word = 0; word < word_count(slab); word++)
        words_of(slab)[word] = 0;
    page_map_claim(start, GRANULE, arena_entry(arena, PAGE_VACANT));
    list(arena, slab, SLAB_PARTIAL);
}

/* A page is marked soon before it is used, so that it is touched late and is still in cache. */
static void occupy(struct arena *arena, struct granule *slab, size_t page)
{
    const struct layout *layout = layout_of(slab);
    char *start = slab->start + page * MAP_PAGE;
    size_t stride = slab_stride(slab);
    for (char *block = start + layout->pages[page].phase + layout->pages[page].first * stride;
         block < start + MAP_PAGE; block += stride)
        mark_set(block);
    slab->vacant_pages &= (uint8_t) ~(1U << page);
    entry_set(start, arena_entry(arena, slab->size_class));
    arena->refaulted += slab->was_purged ? MAP_PAGE : 0;
}

/* Returns where it stopped, which is `limit` unless the page ran out. */
ALWAYS_INLINE void **take_from_page(struct granule *slab, size_t page, void **slot, void **limit)
{
    const struct layout *layout = layout_of(slab);
    size_t stride = slab_stride(slab);
    uint64_t *word = words_of(slab) + (page << layout->words_shift);
    char *base = slab->start + page * MAP_PAGE + layout->pages[page].phase;
    uint64_t exist = ~(uint64_t)0 << layout->pages[page].first;
    for (ptrdiff_t left = layout->pages[page].end; left > 0 && slot > limit; left -= 64) {
        exist &= left < 64 ? ((uint64_t)1 << left) - 1 : ~(uint64_t)0;
        uint64_t free = ~*word & exist;
        for (; free && slot > limit; free &= free - 1)
            *--slot = base + (size_t)__builtin_ctzll(free) * stride;
        *word++ = ~free & exist;
        base += 64 * stride;
        exist = ~(uint64_t)0;
    }
    return slot;
}

static struct granule *next_to_use(struct arena *arena, size_t size_class)
{
    struct granule **rings = arena->slabs[size_class];
    if (rings[SLAB_PARTIAL])
        return rings[SLAB_PARTIAL];
    struct granule *slab = rings[SLAB_IDLE] ? rings[SLAB_IDLE] : rings[SLAB_HOLLOW];
    if (slab) {
        unlist(arena, slab);
        list(arena, slab, SLAB_PARTIAL);
    }
    return slab;
}

size_t slabs_take(struct arena *arena, size_t size_class, void **end, size_t wanted)
{
    void **slot = end;
    void **limit = end - wanted;
    for (struct granule *slab; slot > limit && (slab = next_to_use(arena, size_class));) {
        for (size_t page = 0; page < PAGES_PER_GRANULE && slot > limit; page++) {
            if (slab->vacant_pages >> page & 1)
                occupy(arena, slab, page);
            slot = take_from_page(slab, page, slot, limit);
        }
        if (slot > limit) {
            unlist(arena, slab);
            slab->was_purged = false;
            slab->countdown = (uint16_t)(slab_capacity(slab) / REUSE_FRACTION + 1);
        }
    }
    return (size_t)(end - slot);
}

/* A bit for each page in which no block that is out starts. */
static unsigned empty_pages(const struct granule *slab)
{
    const uint64_t *words = words_of(slab);
    unsigned shift = layout_of(slab)->words_shift;
    unsigned used = 0;
    for (size_t word = 0; word < word_count(slab); word++)
        used |= (unsigned)(words[word] != 0) << (word >> shift);
    return ~used % (1 << PAGES_PER_GRANULE);
}

/* The first page holds the tags, and a block may reach into the next page. */
static unsigned idle_among(const struct granule *slab, unsigned empty)
{
    unsigned idle = options.page_size == MAP_PAGE ? empty & ~1U & ~(unsigned)slab->vacant_pages : 0;
    for (size_t page = 1; idle >> page; page++) {
        size_t phase = layout_of(slab)->pages[page].phase;
        if (phase && slab_is_out(slab, slab->start + page * MAP_PAGE + phase - slab_stride(slab)))
            idle &= ~(1U << page);
    }
    return idle;
}

static void refile(struct arena *arena, struct granule *slab)
{
    unsigned empty = empty_pages(slab);
    if (empty == (1 << PAGES_PER_GRANULE) - 1) {
        unlist(arena, slab);
        page_map_claim(slab->start, GRANULE, arena_entry(arena, PAGE_MEDIUM));
        arena_release(arena, (struct block *)(slab->start + BLOCK_HEADER));
        return;
    }
    unsigned idle = idle_among(slab, empty);
    if (slab->state != SLAB_FULL && idle == slab->idle_pages)
        return;
    unlist(arena, slab);
    slab->idle_pages = (uint8_t)idle;
    arena->idle += slab_idle_bytes(slab);
    list(arena, slab, idle ? SLAB_IDLE : SLAB_PARTIAL);
}

/* Blocks tend to come in order, so the word stays in a register while they are of one page. */
ALWAYS_INLINE size_t clear_bits(struct granule *slab, void *const *blocks, size_t count,
                                bool has_one_word, bool *may_free_page)
{
    const struct layout *layout = layout_of(slab);
    const char *page = align_down(blocks[0], MAP_PAGE);
    uint64_t factor = layout->shape.factor;
    size_t bit = bit_of(layout, (uintptr_t)blocks[0] % GRANULE);
    uint64_t *place = (has_one_word ? slab->out : words_of(slab)) + bit / 64;
    uint64_t word = *place;
    uint64_t last =
        word & (uint64_t)1 << (layout->pages[(uintptr_t)page % GRANULE / MAP_PAGE].end - 1) % 64;
    size_t base = distance(page, blocks[0]) * factor >> 32 & ~(size_t)63;
    size_t done = 0;
    do {
        size_t offset = distance(page, blocks[done]);
        bit = (offset * factor >> 32) - base;
        if (offset >= MAP_PAGE || (!has_one_word && bit >= 64))
            break;
        if (unlikely(!(word >> bit & 1)))
            abort_on_misuse(blocks[done], "double free");
        word ^= (uint64_t)1 << bit;
    } while (++done < count);
    *place = word;
    /* The last block may have been all that reached into the next page. */
    *may_free_page = !word || last & ~word;
    return done;
}

size_t slab_put_back(struct arena *arena, void *const *blocks, size_t count)
{
    struct granule *slab = granule_of(blocks[0]);
    bool may_free_page;
    size_t done = layout_of(slab)->words_shift
                      ? clear_bits(slab, blocks, count, false, &may_free_page)
                      : clear_bits(slab, blocks, count, true, &may_free_page);
    bool is_worth_a_visit = slab->state == SLAB_FULL && slab->countdown <= done;
    slab->countdown = (uint16_t)(slab->countdown - done);
    if (may_free_page || is_worth_a_visit)
        refile(arena, slab);
    return done;
}

static size_t purge(struct arena *arena, struct granule *slab)
{
    unsigned idle = slab->idle_pages;
    size_t bytes = slab_idle_bytes(slab);
    unlist(arena, slab);
    list(arena, slab, SLAB_HOLLOW);
    slab->vacant_pages |= (uint8_t)idle;
    slab->was_purged = true;
    while (idle) {
        unsigned first = (unsigned)__builtin_ctz(idle);
        unsigned count = (unsigned)__builtin_ctz(~(idle >> first));
        char *start = slab->start + first * MAP_PAGE;
        page_map_claim(start, count * MAP_PAGE, arena_entry(arena, PAGE_VACANT));
        page_map_end_huge(start, start + count * MAP_PAGE);
        os_discard(start, count * MAP_PAGE);
        idle = idle >> (first + count) << (first + count);
    }
    return bytes;
}

size_t slabs_purge_one(struct arena *arena)
{
    for (size_t size_class = SLAB_CLASSES; size_class > 0; size_class--) {
        struct granule *newest = arena->slabs[size_class][SLAB_IDLE];
        if (newest)
            return purge(arena, newest->previous);
    }
    return 0;
}
