/* Pools. Holds for every build. */
#include "liballoc/include/liballoc.h"
#include "tests/liballoc/scenario.h"

#include <errno.h>
#include <stdatomic.h>
#include <string.h>

static size_t bytes_in_use(void)
{
    struct la_stats stats;
    la_flush();
    la_get_stats(&stats);
    return stats.in_use;
}

static void check_shape(size_t size, size_t alignment)
{
    unsigned char *objects[200];
    size_t count = size > 4 * KIB ? 5 : COUNT_OF(objects);
    la_pool *pool = la_pool_create(size, alignment);
    CHECK(pool);
    for (size_t round = 0; round < 2; round++) {
        for (size_t i = 0; i < count; i += round + 1) {
            objects[i] = la_pool_alloc(pool);
            CHECK(objects[i] && (uintptr_t)objects[i] % (alignment ? alignment : 16) == 0);
            memset(objects[i], (int)i, size);
        }
        for (size_t i = 0; i < count; i++)
            CHECK(objects[i][0] == i && memcmp(objects[i], objects[i] + 1, size - 1) == 0);
        for (size_t i = 0; i < count; i += 2)
            la_pool_free(pool, objects[i]);
    }
    la_pool_destroy(pool);
}

static void objects_are_aligned_and_apart(void)
{
    static const size_t sizes[] = {1, 8, 24, 100, 4096, 300 * KIB};
    static const size_t alignments[] = {0, 1, 8, 64, 4096};
    for (size_t size = 0; size < COUNT_OF(sizes); size++) {
        for (size_t alignment = 0; alignment < COUNT_OF(alignments); alignment++)
            check_shape(sizes[size], alignments[alignment]);
    }
    CHECK(la_validate() == 0);
}

static void bad_shapes_are_refused(void)
{
    CHECK(!la_pool_create(0, 0) && errno == EINVAL);
    CHECK(!la_pool_create(SIZE_MAX, 0) && errno == ENOMEM);
    CHECK(!la_pool_create(8, 24) && errno == EINVAL);
    la_pool *pool = la_pool_create((size_t)1 << 58, 0);
    CHECK(pool && !la_pool_alloc(pool) && errno == ENOMEM);
    la_pool_free(pool, NULL);
    la_pool_destroy(pool);
    la_pool_destroy(NULL);
}

static void destroy_frees_every_object(void)
{
    size_t before = bytes_in_use();
    la_pool *pool = la_pool_create(40, 0);
    for (int i = 0; i < 50000; i++)
        CHECK(la_pool_alloc(pool));
    CHECK(bytes_in_use() >= before + 50000 * 40);
    la_pool_destroy(pool);
    CHECK_BELOW(bytes_in_use(), before + 1);
}

static void objects_are_packed_and_reused(void)
{
    size_t before = bytes_in_use();
    la_pool *pool = la_pool_create(24, 8);
    void *last = NULL;
    for (int i = 0; i < 200000; i++)
        last = la_pool_alloc(pool);
    CHECK_BELOW(bytes_in_use() - before, 200000 * 24 + 300 * KIB);
    la_pool_free(pool, last);
    CHECK(la_pool_alloc(pool) == last);
}

static void *pass_objects_on(void *pool)
{
    static uintptr_t *_Atomic handed_on[64];
    for (size_t i = 0; i < 20000; i++) {
        uintptr_t *object = la_pool_alloc(pool);
        CHECK(object);
        object[0] = object[1] = ~(uintptr_t)object;
        object = atomic_exchange(&handed_on[i % COUNT_OF(handed_on)], object);
        CHECK(!object || (object[0] == ~(uintptr_t)object && object[1] == object[0]));
        la_pool_free(pool, object);
    }
    return NULL;
}

static void threads_share_a_pool(void)
{
    la_pool *pool = la_pool_create(2 * sizeof(uintptr_t), 0);
    pthread_t threads[8];
    for (size_t i = 0; i < COUNT_OF(threads); i++)
        threads[i] = start_thread(pass_objects_on, pool);
    for (size_t i = 0; i < COUNT_OF(threads); i++)
        join_thread(threads[i]);
    la_pool_destroy(pool);
}

static void free_twice(size_t size)
{
    la_pool *pool = la_pool_create(size, 0);
    void *object = la_pool_alloc(pool);
    la_pool_free(pool, object);
    la_pool_free(pool, object);
}

static void a_double_free_aborts(void)
{
    check_aborts(free_twice, 32, "double free");
}

int main(int argc, char **argv)
{
    static const struct scenario scenarios[] = {
        SCENARIO(objects_are_aligned_and_apart), SCENARIO(bad_shapes_are_refused),
        SCENARIO(destroy_frees_every_object),    SCENARIO(objects_are_packed_and_reused),
        SCENARIO(threads_share_a_pool),          SCENARIO(a_double_free_aborts),
    };
    return run_scenarios(scenarios, COUNT_OF(scenarios), argc, argv);
}
