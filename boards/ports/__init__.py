"""All that is specific to rp2 or stm32."""
