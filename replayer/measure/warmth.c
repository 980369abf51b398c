#include "replayer/measure/warmth.h"

#include "replayer/measure/room.h"
#include "replayer/results/statistics.h"
#include "support/kernel_file.h"
#include "support/process.h"

#include <string.h>
#include <sys/mman.h>
#include <sys/param.h>
#include <time.h>
#include <unistd.h>

enum {
    HUGE_PAGE_BYTES = 2 << 20,
    PRICE_SAMPLES = 7,
    /* Beyond what the processes just before us are likely to have left warm. */
    MOST_PROBED_BYTES = 1 << 30,
    /* Far more than noise makes of a median; the host's pages cost 10 to 20 times as much. */
    DEAR_FACTOR = 3,
};

struct area {
    char *mapping, *start;
    size_t bytes;
};

/* Empty if there is no room. */
static struct area map_area(uint64_t bytes)
{
    bytes = MIN(bytes, memory_room().bytes / 2) / HUGE_PAGE_BYTES * HUGE_PAGE_BYTES;
    char *mapping = mmap(NULL, bytes + HUGE_PAGE_BYTES, PROT_READ | PROT_WRITE,
                         MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    if (mapping == MAP_FAILED)
        return (struct area){0};
    struct area area = {mapping, mapping + (-(uintptr_t)mapping & (HUGE_PAGE_BYTES - 1)), bytes};
    madvise(area.start, bytes, MADV_HUGEPAGE);
    return area;
}

static void unmap_area(struct area area)
{
    if (area.mapping)
        munmap(area.mapping, area.bytes + HUGE_PAGE_BYTES);
}

static void touch(char *start, size_t bytes)
{
    size_t page_bytes = (size_t)sysconf(_SC_PAGESIZE);
    for (size_t offset = 0; offset < bytes; offset += page_bytes)
        *(volatile char *)(start + offset) = 1;
}

void warm_up(uint64_t bytes)
{
    struct area area = map_area(bytes);
    touch(area.start, area.bytes);
    unmap_area(area);
}

void cool_down(void)
{
    for (struct timespec left = {COOLING_SECONDS, 0}; nanosleep(&left, &left) != 0;)
        continue;
}

static double median_price(char *start)
{
    double prices[PRICE_SAMPLES];
    for (size_t i = 0; i < PRICE_SAMPLES; i++) {
        double before = monotonic_seconds();
        touch(start + i * HUGE_PAGE_BYTES, 1);
        prices[i] = (monotonic_seconds() - before) * 1e9;
    }
    return median_of(prices, PRICE_SAMPLES);
}

static bool holds_huge_pages(size_t bytes)
{
    struct kernel_file rollup;
    kernel_file_read(&rollup, "/proc/self/smaps_rollup");
    return kernel_file_number(&rollup, "AnonHugePages:") * 1024 >= bytes;
}

/* It needs no rest: whoever goes on taking pages comes to the end of the warm ones. */
struct huge_page_prices measure_huge_page_prices(void)
{
    const size_t batch = (size_t)PRICE_SAMPLES * HUGE_PAGE_BYTES;
    struct huge_page_prices prices = {0};
    warm_up(batch);
    struct area area = map_area(MOST_PROBED_BYTES);
    double warm = area.bytes >= batch ? median_price(area.start) : 0;
    if (holds_huge_pages(batch))
        prices = (struct huge_page_prices){warm, warm};
    for (size_t offset = batch; prices.warm_ns > 0 && offset + batch <= area.bytes;
         offset += batch) {
        double price = median_price(area.start + offset);
        if (price > (double)DEAR_FACTOR * warm) {
            prices.cold_ns = price;
            break;
        }
    }
    unmap_area(area);
    return prices;
}
