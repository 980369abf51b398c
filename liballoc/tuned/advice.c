#include "liballoc/tuned/advice.h"

#include "liballoc/base/os.h"
#include "liballoc/tuned/options.h"
#include "liballoc/tuned/page_map.h"

/* glibc maps no more blocks of a size once it has unmapped one as large. Relaxed: a lost update
 * only costs a reset. */
static _Atomic size_t largest_ended;

void advice_expect(const void *payload, size_t size, size_t alignment)
{
    bool is_advisable = alignment >= os_page_size() ||
                        size > atomic_load_explicit(&largest_ended, memory_order_relaxed);
    if (entry_kind(entry_of(payload)) == PAGE_MEDIUM)
        granule_of(payload)->advisable = is_advisable ? payload : NULL;
}

static bool is_advisable(const struct block *block)
{
    const void *payload = block_payload(block);
    return changeable_option(most_mappings) &&
           (granule_of(payload)->advisable == payload ||
            block_bytes(block) >= changeable_option(may_map_from));
}

/* The block's whole pages, but for those that lie within its first `kept` bytes. */
static void reset(const struct block *block, size_t kept)
{
    size_t page = os_page_size();
    char *payload = block_payload(block);
    char *start = MAX(align_up(payload, page), align_down(payload + kept, page));
    char *end = align_down(block_next(block), page);
    if (start < end)
        os_reset_advice(start, distance(start, end));
}

void advice_shrink(const struct block *block, size_t size)
{
    if (!is_advisable(block))
        return;
    granule_of(block_payload(block))->advisable = block_payload(block);
    /* What becomes too small to be looked at when it is freed loses its advice as if it moved. */
    reset(block, size >= ADVISABLE_FROM ? size : 0);
}

void advice_end(const struct block *block)
{
    if (!is_advisable(block))
        return;
    reset(block, 0);
    size_t size = block_usable_size(block);
    if (size > atomic_load_explicit(&largest_ended, memory_order_relaxed))
        atomic_store_explicit(&largest_ended, size, memory_order_relaxed);
}
