// Every form of operator new and delete, once each. Built as a program and as a plugin.
#include <cstdint>
#include <cstdlib>
#include <dlfcn.h>
#include <malloc.h>
#include <new>
#include <stdexcept>
#include <string>

namespace
{

constexpr std::size_t plain = 7001;
constexpr std::size_t aligned = 7168;
constexpr std::align_val_t alignment{512};
volatile std::size_t too_much = SIZE_MAX / 4;
void *reserve;

void *checked(void *block, std::size_t size)
{
    // It asks the allocator that the program would have without the tracer.
    if (malloc_usable_size(block) < size || (size == aligned && std::uintptr_t(block) % 512 != 0))
        std::abort();
    return block;
}

void use_every_form()
{
    operator delete(checked(operator new(plain), plain));
    operator delete[](checked(operator new[](plain), plain));
    operator delete(checked(operator new(plain), plain), plain);
    operator delete[](checked(operator new[](plain), plain), plain);
    operator delete(checked(operator new(plain, std::nothrow), plain), std::nothrow);
    operator delete[](checked(operator new[](plain, std::nothrow), plain), std::nothrow);

    operator delete(checked(operator new(aligned, alignment), aligned), alignment);
    operator delete[](checked(operator new[](aligned, alignment), aligned), alignment);
    operator delete(checked(operator new(aligned, alignment), aligned), aligned, alignment);
    operator delete[](checked(operator new[](aligned, alignment), aligned), aligned, alignment);
    operator delete(checked(operator new(aligned, alignment, std::nothrow), aligned), alignment,
                    std::nothrow);
    operator delete[](checked(operator new[](aligned, alignment, std::nothrow), aligned), alignment,
                      std::nothrow);
    operator delete(nullptr);
}

void give_up_reserve()
{
    operator delete(reserve);
    reserve = nullptr;
    std::set_new_handler(nullptr);
}

bool fails_properly()
{
    reserve = operator new(7002);
    std::set_new_handler(give_up_reserve);
    try {
        operator delete[](operator new[](too_much));
    } catch (const std::bad_alloc &) {
        void *volatile block = operator new(too_much, std::nothrow);
        bool is_null = !block;
        operator delete(block);
        return !reserve && is_null;
    }
    return false;
}

bool catches()
{
    try {
        throw std::runtime_error(std::string(100, 'x'));
    } catch (const std::exception &) {
        return true;
    }
}

} // namespace

extern "C" void plugin_use_every_form()
{
    use_every_form();
}

extern "C" int plugin_run()
{
    use_every_form();
    // Debian's mimalloc aborts where it should throw, with the tracer or without.
    bool can_fail = !dlsym(RTLD_DEFAULT, "mi_malloc");
    bool is_well = catches() && (!can_fail || fails_properly());
    operator delete(operator new(7003));
    return is_well ? 0 : 1;
}

int main()
{
    return plugin_run();
}
