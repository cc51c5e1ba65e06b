"""CAN: the adapter, the frames, and the motor controllers behind them."""
