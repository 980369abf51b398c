#include "liballoc/tuned/forecast.h"

#include "liballoc/base/os.h"

#include <string.h>

/* Bounds what is wasted when a program stops filling its blocks. */
#define MOST_CREDIT (16 * MIB)

/* With no evidence yet, malloc's blocks up to this size get huge pages: beyond it they are more
 * often reservations than buffers. */
#define HUGE_PAGES_ON_TRUST (64 * MIB)

enum {
    MOST_PROBES = 3, /* so many blocks can be allocated together and then filled */
    LEAST_SCORE = -3,
    MOST_SCORE = 8,
    EVIDENCE_REACH = 8, /* filled bytes vouch for a block this many times their size */
};

struct probe {
    char *page;
    size_t block_bytes;
};

struct ledger {
    struct probe probes[MOST_PROBES]; /* oldest first */
    size_t probe_count;
    int score; /* touched probes in a row; negative after untouched ones */
    size_t filled_bytes;
    size_t grant, credit;
};

struct lock forecast_lock;
static struct ledger ledgers[2];

static void drop_probes(struct ledger *ledger, size_t count)
{
    ledger->probe_count -= count;
    memmove(ledger->probes, ledger->probes + count, ledger->probe_count * sizeof(struct probe));
}

static void note_untouched(struct ledger *ledger)
{
    ledger->score = MAX(MIN(ledger->score, 0) - 1, LEAST_SCORE);
    ledger->grant = ledger->credit = 0;
}

static void note_touched(struct ledger *ledger, size_t block_bytes)
{
    ledger->score = MIN(ledger->score + 1, MOST_SCORE);
    ledger->filled_bytes += block_bytes;
    if (ledger->score > 0)
        ledger->credit = ledger->grant = MIN(MAX(2 * ledger->grant, 4 * block_bytes), MOST_CREDIT);
}

/* A probe counts as untouched only once a later one is touched: until then it may just be early. */
static void settle(struct ledger *ledger)
{
    size_t settled = 0;
    for (size_t i = 0; i < ledger->probe_count; i++) {
        if (!os_is_resident(ledger->probes[i].page))
            continue;
        for (; settled < i; settled++)
            note_untouched(ledger);
        note_touched(ledger, ledger->probes[settled++].block_bytes);
    }
    drop_probes(ledger, settled);
}

struct forecast forecast_block(bool zeroed, size_t block_bytes, size_t prefault_bytes)
{
    struct ledger *ledger = &ledgers[zeroed];
    lock_acquire(&forecast_lock);
    settle(ledger);
    struct forecast forecast = {.prefault = ledger->credit >= prefault_bytes};
    if (forecast.prefault)
        ledger->credit -= prefault_bytes;
    size_t vouched = MAX(ledger->filled_bytes * EVIDENCE_REACH, zeroed ? 0 : HUGE_PAGES_ON_TRUST);
    forecast.huge_pages =
        ledger->score > LEAST_SCORE && ledger->probe_count < MOST_PROBES && block_bytes <= vouched;
    forecast.probe = !forecast.prefault || block_bytes >= HUGE_PAGE ||
                     (ledger->probe_count == 0 && ledger->credit <= ledger->grant / 2);
    lock_release(&forecast_lock);
    return forecast;
}

void forecast_probe(bool zeroed, char *start, size_t length, bool prefaulted)
{
    /* Not the last pages, which the next header or an end marker touches. */
    size_t page = os_page_size();
    if (length < 4 * page)
        return;
    struct probe probe = {align_down(start + length, page) - 3 * page, length};
    if (prefaulted && !os_discard(probe.page, page))
        return;

    struct ledger *ledger = &ledgers[zeroed];
    lock_acquire(&forecast_lock);
    if (ledger->probe_count == MOST_PROBES) {
        note_untouched(ledger);
        drop_probes(ledger, 1);
    }
    ledger->probes[ledger->probe_count++] = probe;
    lock_release(&forecast_lock);
}

void forecast_update(void)
{
    lock_acquire(&forecast_lock);
    settle(&ledgers[false]);
    settle(&ledgers[true]);
    lock_release(&forecast_lock);
}
