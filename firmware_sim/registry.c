/* The only file that depends on which kernels an image holds. */
#include "adapter.h"

#ifndef PQ_APP_KERNELS
#define PQ_APP_KERNELS(X) X(monitor)
#endif

#define DECLARE(name) extern const pq_adapter pq_adapter_##name;
#define ADDRESS(name) &pq_adapter_##name,

PQ_APP_KERNELS(DECLARE)
const pq_adapter *const pq_adapters[] = {PQ_APP_KERNELS(ADDRESS) NULL};

const pq_adapter *pq_adapter_find(uint32_t number)
{
    const pq_adapter *const *adapter = pq_adapters;
    while (*adapter && (*adapter)->number != number) adapter++;
    return *adapter;
}
