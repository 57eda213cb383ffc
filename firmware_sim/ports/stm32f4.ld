/* The least that any of the parts in stm32f4.c has. */
MEMORY
{
    FLASH (rx) : ORIGIN = 0x08000000, LENGTH = 256K
    RAM (rw) : ORIGIN = 0x20000000, LENGTH = 96K
}
INCLUDE image.ld
